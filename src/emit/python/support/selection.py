"""Choosing some of the frames, and putting them back."""

from __future__ import annotations

import math
from collections.abc import Sequence

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .axes import merge_dims, split_dims
from .dims import is_batch, shifted_dim, size, stand_in, static_dim_from
from .elementwise import combine, where
from .frames import cumsum
from .gathering import gather, scatter
from .layout import (
    aligned,
    as_tensor,
    expanded,
    feature_dim_of,
    other_dims,
    positions_along,
    sequence_dim_of,
    with_dims,
    wrap,
)
from .masking import mask_padding, sequence_mask
from .reduction import neutral_value, reduce
from .slicing import pad, range_from_length


def _true_positions(mask: Tensor, axis: Dim, out_dim: Dim | None) -> tuple[Tensor, Dim]:
    flags = rf.cast(mask, "int32")
    count = reduce(flags, mode="sum", axis=axis, mask_padding=False)
    places, out_dim = range_from_length(count, out_dim=out_dim)
    # Place 0 takes the frames that are left out.
    indices, places_dim = where(mask, cumsum(flags, axis=axis), 0), shifted_dim(out_dim, 1)
    positions = with_dims(positions_along(axis), mask.dims)
    ordered = scatter(positions, indices=indices, axis=axis, out_dim=places_dim, mask_padding=False)
    return gather(ordered, indices=places + 1, axis=places_dim), out_dim


def keep_frames(
    x: Tensor, *, mask: Tensor, axis: Dim, out_dim: Dim | None = None
) -> tuple[Tensor, Dim]:
    """The frames of each sequence where `mask` holds."""
    indices, out_dim = _true_positions(mask_padding(mask, axis=axis), axis, out_dim)
    return mask_padding(gather(x, indices=indices, axis=axis), axis=out_dim), out_dim


def boolean_mask(
    x: Tensor, *, mask: Tensor, dims: Sequence[Dim], out_dim: Dim | None = None
) -> tuple[Tensor, Dim]:
    """The entries over `dims` where `mask` holds, along one new dim. Padding counts too."""
    flags, axis = merge_dims(mask, dims=dims)
    indices, out_dim = _true_positions(flags, axis, out_dim)
    return gather(merge_dims(x, dims=dims)[0], indices=indices, axis=axis), out_dim


def _frame_mask(dims: Sequence[Dim]) -> Tensor:
    mask = rf.constant(True, dims=dims)
    for dim in dims:
        mask = mask if is_batch(dim) else combine(mask, "&", sequence_mask(dim))
    return mask


def pack(x: Tensor, *, dims: Sequence[Dim], out_dim: Dim | None = None) -> tuple[Tensor, Dim]:
    """The frames over `dims`, a batch and a time dim, as one batch with no padding."""
    out_dim = out_dim or Dim(None, name="packed")
    out_dim.holds_sequences = True
    return boolean_mask(x, mask=_frame_mask(dims), dims=dims, out_dim=out_dim)


def unpack(x: Tensor, *, axis: Dim, dims: Sequence[Dim]) -> Tensor:
    """The reverse of `pack`. The padding is zero."""
    flags, merged = merge_dims(rf.cast(_frame_mask(dims), "int32"), dims=dims)
    places = combine(cumsum(flags, axis=merged) - 1, "maximum", 0)
    indices = split_dims(places, axis=merged, dims=dims)
    return mask_padding(gather(x, indices=indices, axis=axis), axis=dims)


def search_sorted(ordered: Tensor, *, values: Tensor, axis: Dim, side: str = "left") -> Tensor:
    """For each value, where along `axis` it would go to keep the order."""
    largest = math.inf if "float" in ordered.dtype else 2**31 - 1
    ordered = mask_padding(ordered, axis=axis, value=largest)
    shared = other_dims(ordered, [axis])
    dims = [*shared, *(dim for dim in values.dims if dim not in shared)]
    rows = aligned(ordered, [*shared, axis]).contiguous()
    needles = expanded(values, dims).reshape(*rows.shape[:-1], -1).contiguous()
    places = torch.searchsorted(rows, needles, side=side, out_int32=True)
    return wrap(places.reshape([*map(size, dims)]), dims)


def top_k(
    x: Tensor, *, k: int | Tensor, axis: Dim | None = None, out_dim: Dim | None = None
) -> tuple[Tensor, Tensor, Dim]:
    """The largest values and where they stand. Of equal ones the first wins, as in TensorFlow."""
    axis = axis or feature_dim_of(x)
    if isinstance(k, Tensor):
        _, out_dim = range_from_length(k, out_dim=out_dim)
    else:
        out_dim = stand_in(out_dim, static_dim_from(axis, "top", k))
    x = mask_padding(x, axis=axis, value=neutral_value("max", x))
    rest = other_dims(x, [axis])
    top = aligned(x, [*rest, axis]).sort(descending=True, stable=True)
    values, indices = (part.narrow(-1, 0, size(out_dim)) for part in top)
    return wrap(values, [*rest, out_dim]), wrap(indices.int(), [*rest, out_dim], axis), out_dim


class MaskedComputation:
    """Moves the frames where a mask is true together. All calls of `pack` give the same dim."""

    def __init__(self, mask: Tensor) -> None:
        self.mask = mask
        self.packed_dim: Dim | None = None

    def pack(
        self, x: Tensor, *, axis: Dim | None = None, out_dim: Dim | None = None
    ) -> tuple[Tensor, Dim]:
        axis = axis or sequence_dim_of(self.mask)
        packed, dim = keep_frames(x, mask=self.mask, axis=axis, out_dim=out_dim or self.packed_dim)
        self.packed_dim = self.packed_dim or dim
        return packed, dim


def unmask(
    x: Tensor,
    *,
    mask: Tensor,
    axis: Dim | None = None,
    packed_axis: Dim | None = None,
    initial: Tensor | float = 0,
) -> Tensor:
    """The reverse of `MaskedComputation.pack`: each frame gets the latest packed frame up to it."""
    axis = axis or sequence_dim_of(mask)
    counts = cumsum(mask_padding(rf.cast(mask, "int32"), axis=axis), axis=axis)
    padded, padded_axis = pad(x, axis=packed_axis or sequence_dim_of(x), left=1)
    frames = gather(padded, indices=counts, axis=padded_axis)
    return where(counts > 0, frames, as_tensor(initial, x))
