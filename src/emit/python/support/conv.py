"""Convolution and pooling as in TensorFlow, whose windows may see a batch's padding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import as_dims, padded_to, shifted_dim, size, stand_in
from .elementwise import combine
from .layout import other_dims
from .parameters import Shared, parameter
from .reduction import masked_if
from .windows import Windows, as_given, per_axis, slide, with_margins


class _Filtering(Shared):
    """Has `filter` and `bias` in the layout of returnn.frontend's convolutions."""

    def _make_parameters(
        self,
        channels: tuple[Dim, Dim],
        out_dim: Dim,
        sizes: Sequence[int],
        shared: tuple[rf.Parameter | None, bool | rf.Parameter],
        initial: tuple[rf.init.ParamInitType | None, rf.init.ParamInitType | None],
    ) -> None:
        weight, bias = shared
        if weight is None:
            taps = [Dim(count, name=f"filter-dim{at}") for at, count in enumerate(sizes)]
            second = rf.dim_match_priority_when_needed(channels[1], channels[0])
            start = rf.init.Glorot() if initial[0] is None else initial[0]
            self.filter = parameter([channels[0], second, *taps], initial=start, taps_last=True)
        else:
            self.borrow(filter=weight)
        self.make_bias(out_dim, bias, initial[1])

    def _raw_parameters(self) -> tuple[torch.Tensor, torch.Tensor | None]:
        raw = self.filter.raw_tensor
        if not self.filter.dims[-1].name.startswith("filter-dim"):
            # A variable of the old net that serves as a filter has its taps first.
            raw = raw.movedim((-1, -2), (0, 1))
        return raw, None if self.bias is None else self.bias.raw_tensor


class Conv(_Filtering):
    """As `rf.Conv1d` to `rf.Conv3d`. Gives the result, and the dim that each axis has become."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        filter_size: int | Sequence[int],
        padding: Any = "valid",
        strides: int | Sequence[int] = 1,
        dilation: int | Sequence[int] = 1,
        groups: int = 1,
        mask_padding: bool = True,
        pad_to_power: float | None = None,
        weight: rf.Parameter | None = None,
        bias: bool | rf.Parameter = True,
        weight_init: rf.init.ParamInitType | None = None,
        bias_init: rf.init.ParamInitType | None = None,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim, self.groups = in_dim, out_dim, groups
        sizes = per_axis(filter_size, 1)
        strides, dilation = per_axis(strides, len(sizes)), per_axis(dilation, len(sizes))
        self.windows = Windows(sizes, strides, dilation, padding, mask_padding, pad_to_power)
        channels = (out_dim, in_dim if groups == 1 else in_dim // groups)
        self._make_parameters(channels, out_dim, sizes, (weight, bias), (weight_init, bias_init))

    def __call__(
        self, x: Tensor, *, axis: Dim | Sequence[Dim], out_dim: Dim | Sequence[Dim] | None = None
    ) -> tuple[Tensor, Any]:
        axes, windows = as_dims(axis), self.windows
        out_dims, margins = windows.lay_out(axes, out_dim)
        convolve = getattr(torch.nn.functional, f"conv{len(axes)}d")

        def kernel(raw: torch.Tensor) -> torch.Tensor:
            both = [min(pair) for pair in margins]
            raw = with_margins(raw, [(a - min(a, b), b - min(a, b)) for a, b in margins])
            parameters = self._raw_parameters()
            return convolve(raw, *parameters, windows.strides, both, windows.dilation, self.groups)

        x = masked_if(windows.mask_padding, x, axes)
        return slide(x, axes, out_dims, ([self.in_dim], [self.out_dim]), kernel), as_given(
            axis, out_dims
        )


class TransposedConv(_Filtering):
    """As `rf.TransposedConv1d` to `rf.TransposedConv3d`, which lack the padding "same"."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        filter_size: int | Sequence[int],
        strides: int | Sequence[int] | None = None,
        padding: str = "same",
        output_padding: int | Sequence[int | None] | None = None,
        remove_padding: int | Sequence[int] = 0,
        mask_padding: bool = True,
        weight: rf.Parameter | None = None,
        bias: bool | rf.Parameter = True,
        weight_init: rf.init.ParamInitType | None = None,
        bias_init: rf.init.ParamInitType | None = None,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim = in_dim, out_dim
        self.sizes = sizes = per_axis(filter_size, 1)
        self.strides = per_axis(strides or sizes, len(sizes))
        self.output_padding = per_axis(output_padding, len(sizes))
        self.remove_padding = per_axis(remove_padding, len(sizes))
        self.is_same, self.mask_padding = padding == "same", mask_padding
        initial = (weight_init, bias_init)
        self._make_parameters((in_dim, out_dim), out_dim, sizes, (weight, bias), initial)

    def _lay_out(self, at: int, dim: Dim, wanted: Dim | None) -> tuple[Dim, int]:
        """The dim that an axis becomes, and how many frames to drop at its start."""
        stride, extra = self.strides[at], self.output_padding[at]
        overlap = self.sizes[at] - stride
        growth = 0 if self.is_same else max(0, overlap)
        if extra is not None:
            growth = overlap - (self.sizes[at] // 2 * 2 if self.is_same else 0) + extra
        longer = dim if stride == 1 else padded_to(dim * stride, size(dim) * stride)
        grown = shifted_dim(longer, growth - 2 * self.remove_padding[at])
        # Several sizes shrink to the same one, so a dim that has its lengths may choose among them.
        surplus = 0 if wanted is None else size(wanted) - size(grown)
        chooses = 0 < abs(surplus) < stride
        cut = overlap - growth - (surplus if chooses else 0) if self.is_same else 0
        start = max(0, cut) // 2 + self.remove_padding[at]
        return wanted if chooses else stand_in(wanted, grown), start

    def __call__(
        self, x: Tensor, *, axis: Dim | Sequence[Dim], out_dim: Dim | Sequence[Dim] | None = None
    ) -> tuple[Tensor, Any]:
        axes = as_dims(axis)
        wanted = per_axis(out_dim, len(axes))
        layouts = [self._lay_out(at, dim, wanted[at]) for at, dim in enumerate(axes)]
        out_dims = [dim for dim, _ in layouts]
        convolve = getattr(torch.nn.functional, f"conv_transpose{len(axes)}d")

        def kernel(raw: torch.Tensor) -> torch.Tensor:
            raw = convolve(raw, self._raw_parameters()[0], stride=self.strides)
            full = raw.shape[2:]
            margins = [(-cut, cut + size(dim) - full[at]) for at, (dim, cut) in enumerate(layouts)]
            return with_margins(raw, margins)

        x = masked_if(self.mask_padding, x, axes)
        y = slide(x, axes, out_dims, ([self.in_dim], [self.out_dim]), kernel)
        return y if self.bias is None else y + self.bias, as_given(axis, out_dims)


def _pooled(
    raw: torch.Tensor, mode: str, windows: Windows, margins: Sequence[tuple[int, int]]
) -> torch.Tensor:
    """The margins count neither in a maximum nor in an average."""
    if mode == "max":
        max_pool = getattr(torch.nn.functional, f"max_pool{len(margins)}d")
        padded = with_margins(raw if raw.is_floating_point() else raw.double(), margins, -math.inf)
        return max_pool(padded, windows.sizes, windows.strides, 0, windows.dilation).to(raw.dtype)
    sums, counts = with_margins(raw, margins), with_margins(torch.ones_like(raw[:1, :1]), margins)
    for at, taps in enumerate(windows.sizes):
        stride, gap = windows.strides[at], windows.dilation[at]
        sums, counts = (
            part.unfold(2 + at, (taps - 1) * gap + 1, stride)[..., ::gap].sum(-1)
            for part in (sums, counts)
        )
    return sums / counts


def pool(
    x: Tensor,
    *,
    mode: str,
    size: int | Sequence[int],
    axis: Dim | Sequence[Dim],
    padding: Any = "valid",
    strides: int | Sequence[int] | None = None,
    dilation: int | Sequence[int] = 1,
    mask_padding: bool = True,
    out_dim: Dim | Sequence[Dim] | None = None,
) -> tuple[Tensor, Any]:
    """As `rf.pool`. Gives the result, and the dim that each axis has become."""
    axes = as_dims(axis)
    sizes, steps, gaps = (per_axis(given, len(axes)) for given in (size, strides or size, dilation))
    windows = Windows(sizes, steps, gaps, padding, mask_padding)
    out_dims, margins = windows.lay_out(axes, out_dim)
    # As in the old layer, these kinds of padding are zeros that count.
    pads_zeros = padding == "same_static" or (mode == "avg" and not isinstance(padding, str))

    def kernel(raw: torch.Tensor) -> torch.Tensor:
        if pads_zeros:
            return _pooled(with_margins(raw, margins), mode, windows, [(0, 0)] * len(axes))
        return _pooled(raw, mode, windows, margins)

    def apply(source: Tensor) -> Tensor:
        channels = [dim for dim in other_dims(source, axes) if dim == source.feature_dim]
        return slide(source, axes, out_dims, (channels, channels), kernel)

    if not mask_padding or padding == "valid" or all(dim.is_static() for dim in axes):
        return apply(x), as_given(axis, out_dims)
    y = apply(masked_if(True, x, axes, -math.inf if mode == "max" and not pads_zeros else 0))
    if mode == "avg" and not pads_zeros:
        y = combine(y, "/", rf.maximum(apply(masked_if(True, rf.ones(axes), axes)), 1e-20))
    return masked_if(True, y, out_dims), as_given(axis, out_dims)
