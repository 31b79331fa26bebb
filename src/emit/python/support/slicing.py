"""Cutting sequences, and lengthening them."""

from __future__ import annotations

import torch
from returnn.tensor import Dim, Tensor

from .axes import padded_raw, with_dim_replaced
from .dims import (
    ceil_divided_dim,
    dim_value,
    dim_with_lengths,
    length,
    shifted_dim,
    size,
    stand_in,
    static_dim_from,
)
from .elementwise import clip, combine, map_values, where
from .gathering import gather
from .layout import as_tensor, axis_of, positions_along
from .masking import mask_padding
from .reduction import masked_if


def slice_axis(
    x: Tensor,
    *,
    axis: Dim,
    start: int | None = None,
    end: int | None = None,
    step: int = 1,
    out_dim: Dim | None = None,
) -> tuple[Tensor, Dim]:
    """Positions `start` to `end` as in Python. A negative `end` shortens each sequence."""
    positions = range(size(axis))[start:end:step]
    if axis.is_static():
        sliced = shifted_dim(axis, len(positions) - size(axis))
    elif (start or 0) < 0:
        raise ValueError(f"{axis} is dynamic; use slice_nd to count from its end")
    elif end is not None and end >= 0:
        sliced = static_dim_from(axis, "slice", len(positions))
    else:
        sliced = ceil_divided_dim(shifted_dim(axis, (end or 0) - (start or 0)), abs(step))
    out_dim = stand_in(out_dim, sliced)
    indices = torch.tensor(positions, dtype=torch.long, device=x.raw_tensor.device)
    raw = x.raw_tensor.index_select(axis_of(x, axis), indices)
    return with_dim_replaced(raw, x, axis, out_dim), out_dim


def slice_nd(
    x: Tensor,
    *,
    axis: Dim,
    start: Tensor | int = 0,
    size: Tensor | Dim | int | None = None,
    min_size: int = 0,
    out_dim: Dim | None = None,
) -> tuple[Tensor, Dim]:
    """A slice that may start elsewhere in each sequence. What lies outside the sequence is zero."""
    if isinstance(size, int):
        size = static_dim_from(axis, "slice", size)
    elif not isinstance(size, Dim):
        lengths = combine(length(axis), "-", start) if size is None else size
        size = dim_with_lengths(f"{axis.name}:slice", combine(lengths, "maximum", min_size))
    out_dim = stand_in(out_dim, size)
    indices = combine(positions_along(out_dim), "+", start)
    frames = gather(x, indices=indices, axis=axis, clip=True)
    is_inside = combine(indices >= 0, "&", combine(indices, "<", length(axis)))
    return mask_padding(where(is_inside, frames, as_tensor(0, x)), axis=out_dim), out_dim


def pad(
    x: Tensor,
    *,
    axis: Dim,
    left: int = 0,
    right: int = 0,
    value: float = 0,
    mode: str = "constant",
    mask_padding: bool = True,
    out_dim: Dim | None = None,
) -> tuple[Tensor, Dim]:
    """Without `mask_padding`, new frames go behind the batch's padding."""
    out_dim = stand_in(out_dim, shifted_dim(axis, left + right))
    if mode == "constant":
        x = masked_if(mask_padding and right > 0, x, axis, value)
        return with_dim_replaced(padded_raw(x, axis, left, right, value), x, axis, out_dim), out_dim
    last = (length(axis) if mask_padding else dim_value(axis)) - 1
    indices = positions_along(out_dim) - left
    if mode != "replicate":
        repeats_edge = int(mode == "symmetric")
        indices = where(indices < 0, -indices - repeats_edge, indices)
        mirrored = combine(last * 2 + repeats_edge, "-", indices)
        indices = where(combine(indices, ">", last), mirrored, indices)
    return gather(x, indices=clip(indices, min=0, max=last), axis=axis), out_dim


def roll(x: Tensor, *, axis: Dim, shift: int) -> Tensor:
    """Moves the values in a ring that includes the padding."""
    return with_dim_replaced(x.raw_tensor.roll(shift, axis_of(x, axis)), x, axis, axis)


def range_from_length(lengths: Tensor, *, out_dim: Dim | None = None) -> tuple[Tensor, Dim]:
    """A new dim with these lengths, and 0, 1, 2 ... along it."""
    own = dim_with_lengths("range", map_values(lengths, torch.relu))
    own.is_unpadded = True
    out_dim = stand_in(out_dim, own)
    return positions_along(out_dim), out_dim


def with_lengths(
    x: Tensor, *, axis: Dim, lengths: Tensor, out_dim: Dim | None = None
) -> tuple[Tensor, Dim]:
    """The same frames along a new dim, whose sequences end elsewhere."""
    if (lengths.raw_tensor > size(axis)).any():
        raise ValueError(f"{lengths} holds lengths above the {size(axis)} frames of {axis}")
    own = dim_with_lengths(axis.name, map_values(lengths, torch.relu), size(axis))
    out_dim = stand_in(out_dim, own)
    return with_dim_replaced(x.raw_tensor, x, axis, out_dim), out_dim


def fit_dim(x: Tensor, *, in_dim: Dim, out_dim: Dim) -> Tensor:
    """Cuts the frames, or adds zeros, where `out_dim` has another padded size."""
    raw = padded_raw(x, in_dim, 0, size(out_dim) - size(in_dim), 0)
    return with_dim_replaced(raw, x, in_dim, out_dim)
