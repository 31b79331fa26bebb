"""Changing the rate of frames."""

from __future__ import annotations

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import dim_value, length, product_dim, size, stand_in, static_dim_from
from .elementwise import clip, combine, map_values, where
from .frames import cumsum
from .gathering import gather
from .layout import positions_along, with_dims
from .masking import mask_padding
from .reduction import reduce
from .slicing import range_from_length, with_lengths


def repeat(
    x: Tensor, *, axis: Dim, repetitions: Tensor | int, out_dim: Dim | None = None
) -> tuple[Tensor, Dim]:
    """Repeats each frame in its place."""
    if isinstance(repetitions, Tensor):
        counts = mask_padding(with_dims(repetitions, [axis]), axis=axis)
        if (counts.raw_tensor < 0).any():
            raise ValueError(f"{repetitions} holds a negative number of repetitions")
        total = reduce(counts, mode="sum", axis=axis)
        positions, out_dim = range_from_length(total, out_dim=out_dim)
        is_over = combine(cumsum(counts, axis=axis), "<=", positions)
        indices = clip(reduce(is_over, mode="sum", axis=axis), max=size(axis) - 1)
    else:
        out_dim = stand_in(out_dim, product_dim(axis, repetitions))
        indices = positions_along(out_dim) // repetitions
    return mask_padding(gather(x, indices=indices, axis=axis), axis=out_dim), out_dim


def resize(
    x: Tensor, *, axis: Dim, factor: float, kind: str = "nearest", out_dim: Dim | None = None
) -> tuple[Tensor, Dim]:
    """Stretches the padded axis, as TensorFlow 1 stretches images."""

    def scaled(sizes: Tensor) -> Tensor:
        return map_values(sizes, lambda raw: (raw.float() * factor).ceil().int())

    if factor == int(factor):
        out_dim = stand_in(out_dim, product_dim(axis, int(factor)))
    elif axis.is_static():
        frames = int(scaled(dim_value(axis)).raw_tensor)
        out_dim = stand_in(out_dim, static_dim_from(axis, "resized", frames))
    else:
        _, wide = range_from_length(scaled(dim_value(axis)))
        sampled = _sampled(x, axis, wide, kind)
        return with_lengths(sampled, axis=wide, lengths=scaled(length(axis)), out_dim=out_dim)
    return _sampled(x, axis, out_dim, kind), out_dim


def _sampled(x: Tensor, axis: Dim, out_dim: Dim, kind: str) -> Tensor:
    scale = torch.tensor(float(size(axis))) / size(out_dim)
    positions = map_values(positions_along(out_dim), lambda raw: raw * scale)
    before = rf.cast(rf.floor(positions), "int32")

    def frames(offset: int) -> Tensor:
        return gather(x, indices=clip(before + offset, min=0, max=size(axis) - 1), axis=axis)

    if kind == "nearest":
        return frames(0)
    fraction = positions - rf.floor(positions)
    if kind == "linear":
        return (frames(1) - frames(0)) * fraction + frames(0)
    # TensorFlow reads the weights from a table of 1024 steps.
    stepped = rf.floor(fraction * 1024 + 0.5) / 1024
    return sum(frames(offset) * _cubic_weight(abs(stepped - offset)) for offset in (-1, 0, 1, 2))


def _cubic_weight(distance: Tensor) -> Tensor:
    """Keys's kernel with a = -0.75."""
    near = (distance * 1.25 - 2.25) * distance * distance + 1
    far = ((distance * -0.75 + 3.75) * distance - 6) * distance + 3
    return where(distance <= 1, near, far)
