"""Where the windows of a convolution or a pooling lie, by TensorFlow's rules."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from returnn.tensor import Dim, Tensor

from .dims import as_dims, ceil_divided_dim, shifted_dim, size, stand_in
from .layout import aligned, other_dims, wrap, wrap_like


def per_axis(value: Any, count: int) -> list[Any]:
    return list(value) if isinstance(value, (list, tuple)) else [value] * count


def _next_power(frames: int, base: float) -> int:
    """In float32, as the old net computes it."""
    exponent = (torch.tensor(float(frames)).log() / torch.tensor(float(base)).log()).ceil()
    return max(frames, math.ceil(torch.tensor(float(base)).double().pow(exponent).float()))


@dataclasses.dataclass(frozen=True)
class Windows:
    """`padding` is "same", "same_static", "valid", a number, or a number or pair for each axis."""

    sizes: Sequence[int]
    strides: Sequence[int]
    dilation: Sequence[int]
    padding: Any
    mask_padding: bool
    pad_to_power: float | None = None

    def lay_out(
        self, axes: Sequence[Dim], names: Dim | Sequence[Dim] | None
    ) -> tuple[list[Dim], list[tuple[int, int]]]:
        """The dim that each axis becomes, and the frames to add before and after it."""
        out_dims, margins = [], []
        for at, kind in enumerate(per_axis(self.padding, len(axes))):
            dim = axes[at]
            reach, stride = (self.sizes[at] - 1) * self.dilation[at], self.strides[at]
            if kind in ("same", "same_static"):
                margins.append(self._same(dim, reach, stride, kind == "same"))
            else:
                before, after = per_axis(0 if kind == "valid" else kind, 2)
                margins.append((before, after))
                dim = shifted_dim(dim, before + after - reach)
            dim = dim if stride == 1 else ceil_divided_dim(dim, stride)
            out_dims.append(stand_in(None if names is None else as_dims(names)[at], dim))
        return out_dims, margins

    def _same(self, dim: Dim, reach: int, stride: int, may_centre: bool) -> tuple[int, int]:
        frames = centred = size(dim)
        if self.pad_to_power and not dim.is_static():
            centred = _next_power(frames, self.pad_to_power)
        # TensorFlow centres on the padded size, so that its result depends on the batch.
        is_centred = dim.is_static() or (may_centre and not self.mask_padding)
        before = max(0, reach - ((centred - 1) % stride if is_centred else stride - 1)) // 2
        return before, max(0, reach - (frames - 1) % stride - before)


def as_given(axis: Dim | Sequence[Dim], out_dims: Sequence[Dim]) -> Any:
    """One dim for one, and a list for a list."""
    return out_dims[0] if isinstance(axis, Dim) else list(out_dims)


def with_margins(
    raw: torch.Tensor, margins: Sequence[tuple[int, int]], value: float = 0
) -> torch.Tensor:
    """Pads the last axes. A negative margin cuts."""
    flat = [amount for pair in reversed(margins) for amount in pair]
    return torch.nn.functional.pad(raw, flat, value=value) if any(flat) else raw


def slide(
    x: Tensor,
    in_dims: Sequence[Dim],
    out_dims: Sequence[Dim],
    channels: tuple[Sequence[Dim], Sequence[Dim]],
    kernel: Callable[[torch.Tensor], torch.Tensor],
) -> Tensor:
    """Runs a kernel of PyTorch over [everything else, channels, *in_dims]."""
    rest = other_dims(x, [*in_dims, *channels[0]])
    dims = [*rest, *out_dims, *channels[1]]
    shape = [size(dim) for dim in dims]
    if 0 in shape:
        return wrap(x.raw_tensor.new_zeros(shape), dims)
    raw = aligned(x, [*rest, *in_dims, *channels[0]])
    frames = raw.shape[len(rest) : len(rest) + len(in_dims)]
    raw = raw.reshape(math.prod(shape[: len(rest)]), *frames, math.prod(map(size, channels[0])))
    raw = kernel(raw.movedim(-1, 1)).movedim(1, -1).reshape(shape)
    return wrap(raw, dims) if channels[0] != channels[1] else wrap_like(raw, dims, x)
