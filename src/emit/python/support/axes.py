"""Joining, cutting and renaming dims."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import torch
from returnn.tensor import Dim, Tensor

from .dims import as_dims, ceil_divided_dim, length, padded_to, product_dim, size, stand_in
from .elementwise import combine, where
from .gathering import gather
from .layout import (
    aligned,
    axis_of,
    expanded,
    feature_dim_of,
    other_dims,
    positions_along,
    replaced_dims,
    union_of_dims,
    wrap_like,
)


def with_dim_replaced(raw: torch.Tensor, x: Tensor, old: Dim, *new: Dim) -> Tensor:
    """`raw` in the layout of `x`. The last of the new dims inherits the role of feature dim."""
    result = wrap_like(raw, replaced_dims(x, old, *new), x)
    if x.feature_dim == old and new and new[-1].is_static():
        result.feature_dim_axis = axis_of(x, old) + len(new) - 1
    return result


def join(parts: Sequence[tuple[Tensor, Dim]], out_dim: Dim) -> Tensor:
    """Puts the parts one behind the other, padding and all. Their other dims broadcast."""
    rests = [other_dims(x, [dim]) for x, dim in parts]
    rest = union_of_dims(*rests)
    place = axis_of(*parts[0]) + len(rest) - len(rests[0])
    raws = [expanded(x, [*rest[:place], x.dims[axis_of(x, d)], *rest[place:]]) for x, d in parts]
    dims = [*rest[:place], out_dim, *rest[place:]]
    result = wrap_like(torch.cat(raws, place), dims, *(x for x, _ in parts))
    if result.sparse_dim is None and any(x.feature_dim == dim for x, dim in parts):
        result.feature_dim_axis = place
    return result


def concat_padded(*parts: tuple[Tensor, Dim]) -> tuple[Tensor, Dim]:
    """Like `concat`, but the padding of each part stays between the sequences."""
    out_dim = sum(dim for _, dim in parts)
    return join(parts, padded_to(out_dim, sum(size(dim) for _, dim in parts))), out_dim


def concat(*parts: tuple[Tensor, Dim]) -> tuple[Tensor, Dim]:
    """Joins tensors, each along its own dim. Sequences are joined without gaps."""
    joined, out_dim = concat_padded(*parts)
    if not any(dim.need_masking() for _, dim in parts[:-1]):
        return joined, out_dim
    indices, start = positions_along(out_dim), 0
    for _, dim in parts[:-1]:
        end = length(dim) + start
        start += size(dim)
        indices = where(combine(indices, "<", end), indices, combine(indices, "-", end) + start)
    indices = combine(indices, "minimum", size(out_dim) - 1)
    return gather(joined, indices=indices, axis=out_dim), out_dim


def concat_features(*tensors: Tensor) -> Tensor:
    return concat_padded(*((x, feature_dim_of(x)) for x in tensors))[0]


def stack(tensors: Sequence[Tensor], *, out_dim: Dim) -> Tensor:
    rest = union_of_dims(*(x.dims for x in tensors))
    raw = torch.stack([expanded(x, rest) for x in tensors])
    return wrap_like(raw, [out_dim, *rest], *reversed(tensors))


def split(x: Tensor, *, out_dims: Sequence[Dim], axis: Dim | None = None) -> list[Tensor]:
    axis = axis or feature_dim_of(x)
    raws = x.raw_tensor.split([size(dim) for dim in out_dims], axis_of(x, axis))
    return [with_dim_replaced(raw, x, axis, out_dims[at]) for at, raw in enumerate(raws)]


def padded_raw(x: Tensor, axis: Dim, left: int, right: int, value: float) -> torch.Tensor:
    later = len(x.dims) - 1 - axis_of(x, axis)
    return torch.nn.functional.pad(x.raw_tensor, [0, 0] * later + [left, right], value=value)


def split_dims(x: Tensor, *, axis: Dim, dims: Sequence[Dim], pad_value: float = 0) -> Tensor:
    """A dynamic axis is padded to a multiple of the static dims."""
    dynamic = [dim for dim in dims if not dim.is_static()]
    raw = x.raw_tensor
    if len(dynamic) == 1:
        chunk = math.prod(dim.dimension for dim in dims if dim.is_static())
        stand_in(dynamic[0], ceil_divided_dim(axis, chunk))
        raw = padded_raw(x, axis, 0, size(dynamic[0]) * chunk - size(axis), pad_value)
    return with_dim_replaced(raw.unflatten(axis_of(x, axis), [*map(size, dims)]), x, axis, *dims)


def merge_dims(x: Tensor, *, dims: Sequence[Dim], out_dim: Dim | None = None) -> tuple[Tensor, Dim]:
    merged = stand_in(out_dim, functools.reduce(product_dim, dims))
    rest = other_dims(x, dims)
    place = max(axis_of(x, dim) for dim in dims) - len(dims) + 1
    raw = aligned(x, [*rest[:place], *dims, *rest[place:]]).flatten(place, place + len(dims) - 1)
    return wrap_like(raw, [*rest[:place], merged, *rest[place:]], x), merged


def replace_dim(x: Tensor, *, in_dim: Dim, out_dim: Dim) -> Tensor:
    """Where `out_dim` has no lengths in this batch, it takes those of `in_dim`."""
    return with_dim_replaced(x.raw_tensor, x, in_dim, stand_in(out_dim, in_dim, keep_lent=True))


def squeeze(x: Tensor, *, axis: Dim | Sequence[Dim]) -> Tensor:
    rest = other_dims(x, as_dims(axis))
    return wrap_like(x.raw_tensor.reshape([size(dim) for dim in rest]), rest, x)


def expand_dim(x: Tensor, *, dim: Dim | Sequence[Dim]) -> Tensor:
    added = as_dims(dim)
    dims = [*(d for d in added if not d.is_static()), *x.dims, *(d for d in added if d.is_static())]
    return wrap_like(expanded(x, dims), dims, x)
