"""Looking frames up by position, and putting them there."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from returnn.tensor import Dim, Tensor

from .dims import as_dims, length, size
from .elementwise import combine
from .layout import aligned, axis_of, expanded, other_dims, positions_along, wrap, wrap_like
from .reduction import masked_if


def gather(
    x: Tensor, *, indices: Tensor | int, axis: Dim | None = None, clip: bool = False
) -> Tensor:
    """
    A negative number counts from each sequence's end.
    With `clip`, an index outside a sequence gives its first or last frame.
    """
    if isinstance(indices, int):
        assert axis is not None
        if not clip and (indices >= 0 or axis.is_static()):
            return wrap_like(
                x.raw_tensor.select(axis_of(x, axis), indices), other_dims(x, [axis]), x
            )
        indices, clip = combine(length(axis) * int(indices < 0), "+", indices), True
    axis = axis or indices.sparse_dim
    if clip:
        indices = combine(combine(indices, "minimum", length(axis) - 1), "maximum", 0)
    rest = other_dims(x, [axis])
    paired = [dim for dim in rest if dim in indices.dims]
    own = [dim for dim in rest if dim not in paired]
    added = [dim for dim in indices.dims if dim not in paired]
    count, width = math.prod(map(size, paired)), size(axis)
    places = aligned(indices, [*paired, *added]).long().reshape(count, math.prod(map(size, added)))
    if places.numel() and (places.min() < 0 or places.max() >= width):
        raise IndexError(f"{indices} holds an index that is outside {axis}")
    rows = aligned(x, [*paired, x.dims[axis_of(x, axis)], *own]).flatten(0, len(paired))
    places = places + width * torch.arange(count, device=places.device)[:, None]
    dims = [*paired, *added, *own]
    return wrap_like(rows.index_select(0, places.flatten()).reshape([*map(size, dims)]), dims, x)


def scatter(
    x: Tensor,
    *,
    indices: Tensor,
    axis: Dim | Sequence[Dim],
    out_dim: Dim,
    mask_padding: bool = True,
) -> Tensor:
    """The reverse of `gather`: frames that land on one position are summed, the rest is zero."""
    moved = as_dims(axis)
    x, indices = (
        masked_if(mask_padding, each, [dim for dim in moved if dim in each.dims])
        for each in (x, indices)
    )
    paired = [dim for dim in indices.dims if dim not in moved]
    own = [dim for dim in x.dims if dim not in paired and dim not in moved]
    count, frames, width = (math.prod(map(size, dims)) for dims in (paired, moved, own))
    values = expanded(x, [*paired, *moved, *own]).reshape(count, frames, width)
    places = expanded(indices, [*paired, *moved]).reshape(count, frames, 1).long()
    raw = values.new_zeros(count, size(out_dim), width)
    raw = raw.scatter_add(1, places.expand_as(values), values)
    dims = [*paired, out_dim, *own]
    return wrap(raw.reshape([*map(size, dims)]), dims)


def one_hot(labels: Tensor, *, dim: Dim | None = None) -> Tensor:
    dim = dim or labels.sparse_dim
    raw = labels.raw_tensor[..., None] == positions_along(dim).raw_tensor
    return wrap(raw.float(), [*labels.dims, dim])
