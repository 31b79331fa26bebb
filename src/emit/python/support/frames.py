"""Each frame of a sequence in relation to its neighbours."""

from __future__ import annotations

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor, single_step_dim

from .axes import join, with_dim_replaced
from .dims import ceil_divided_dim, length, shifted_dim, size, stand_in, static_dim_from
from .elementwise import clip, combine, where
from .gathering import gather
from .layout import as_tensor, axis_of, positions_along, with_dims
from .reduction import masked_if
from .slicing import pad, slice_axis


def shift(
    x: Tensor, *, axis: Dim, amount: int, pad_value: Tensor | float = 0, mask_padding: bool = True
) -> Tensor:
    """Moves each sequence to the right. Without `mask_padding`, the batch's padding may move in."""
    source = positions_along(axis) - amount
    moved = gather(x, indices=clip(source, min=0, max=size(axis) - 1), axis=axis)
    end = length(axis) if mask_padding else size(axis)
    is_inside = source >= 0 if amount >= 0 else combine(source, "<", end)
    return where(is_inside, moved, as_tensor(pad_value, x))


def shift_right(x: Tensor, *, axis: Dim, initial: Tensor | float = 0) -> Tensor:
    """At each frame the one before it; at the first, `initial`."""
    return shift(x, axis=axis, amount=1, pad_value=initial)


def reverse(x: Tensor, *, axis: Dim) -> Tensor:
    """Reverses each sequence within its own length, and leaves the padding where it is."""
    positions = positions_along(axis)
    opposite = combine(length(axis) - 1, "-", positions)
    return gather(x, indices=where(opposite >= 0, opposite, positions), axis=axis)


def last_frame(x: Tensor, *, axis: Dim) -> Tensor:
    return gather(x, indices=-1, axis=axis)


def cumsum(x: Tensor, *, axis: Dim, reverse: bool = False, mask_padding: bool = True) -> Tensor:
    x = masked_if(reverse and mask_padding, x, axis)
    place = axis_of(x, axis)
    turned = [place] if reverse else []
    raw = x.raw_tensor.flip(turned).cumsum(place, dtype=x.raw_tensor.dtype).flip(turned)
    sums = with_dim_replaced(raw, x, axis, axis)
    sums.sparse_dim = None
    return sums


def running_sum(x: Tensor, *, axis: Dim, state: rf.State | None = None) -> tuple[Tensor, rf.State]:
    """`cumsum` with state, for a sequence or a step."""
    is_step = axis == single_step_dim
    sums = x if is_step else cumsum(with_dims(x, [axis]), axis=axis)
    if state:
        sums = combine(sums, "+", state.sum)
    return sums, rf.State(sum=sums if is_step else last_frame(sums, axis=axis))


def window(
    x: Tensor,
    *,
    axis: Dim,
    size: int | Dim,
    left: int | None = None,
    right: int | None = None,
    padding: str = "same",
    stride: int = 1,
    mask_padding: bool = True,
    out_dim: Dim | None = None,
) -> tuple[Tensor, Dim, Dim]:
    """Gives each frame its neighbours. Returns them, the window's dim and the new time dim."""
    window_dim = size if isinstance(size, Dim) else static_dim_from(axis, "window", size)
    margin = window_dim.dimension - 1
    if left is None:
        left = margin - (window_dim.dimension // 2 if right is None else right)
    if padding == "same":
        x, axis = pad(x, axis=axis, left=left, right=margin - left, mask_padding=mask_padding)
    out_dim = stand_in(out_dim, ceil_divided_dim(shifted_dim(axis, -margin), stride))
    indices = combine(positions_along(out_dim) * stride, "+", positions_along(window_dim))
    return gather(x, indices=indices, axis=axis), window_dim, out_dim


def causal_window(
    x: Tensor, *, axis: Dim, window_dim: Dim, state: rf.State | None = None
) -> tuple[Tensor, rf.State]:
    """Each frame with those before it along `window_dim`, for a sequence or a step."""
    before = state.window if state else with_dims(as_tensor(0, x), [window_dim])
    time = Dim(1, name="step") if axis == single_step_dim else axis
    joined_dim = Dim(size(window_dim) + size(time), name="joined")
    joined = join([(before, window_dim), (with_dims(x, [time]), time)], joined_dim)
    if axis == single_step_dim:
        latest, _ = slice_axis(joined, axis=joined_dim, start=1, out_dim=window_dim)
        return latest, rf.State(window=latest)
    indices = combine(positions_along(axis) + 1, "+", positions_along(window_dim))
    windows = gather(joined, indices=indices, axis=joined_dim)
    return windows, rf.State(window=last_frame(windows, axis=axis))
