"""The frames that a step can look back on."""

from __future__ import annotations

from collections.abc import Mapping

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor, single_step_dim

from .axes import join, with_dim_replaced
from .dims import dim_with_lengths, size
from .layout import positions_along, with_dims
from .masking import sequence_mask
from .states import history_dim_of


def extend_history(
    added: Mapping[str, Tensor], axis: Dim, state: rf.State | None
) -> tuple[dict[str, Tensor], Dim, rf.State]:
    """
    Appends a step or a sequence. Returns all frames, their dim and the new state.
    On a sequence the dim's lengths depend on the frame, so that masking by it is causal.
    Where the old frames have gaps, "valid" tells which of all count.
    """
    old, old_dim = dict(state or {}), history_dim_of(state)
    is_step = axis == single_step_dim
    time = Dim(1, name="step") if is_step else axis
    start = 0 if old_dim is None else size(old_dim)
    total = rf.constant(start + size(time), dims=(), device="cpu")
    dim = dim_with_lengths("history", total, start + size(time))
    dim.is_history = dim.is_unpadded = True
    had_gaps = "valid" in old
    if had_gaps or not time.is_static():
        added = {**added, "valid": sequence_mask(time)}
        if old_dim is not None:
            old.setdefault("valid", rf.constant(True, dims=[old_dim]))
    after = rf.State()
    for key, x in added.items():
        before = [] if old_dim is None else [(old[key], old_dim)]
        after[key] = join([*before, (with_dims(x, [time]), time)], dim)
    seen = dim
    if not is_step:
        seen = dim_with_lengths("history", positions_along(axis) + start + 1, size(dim))
    frames = {
        key: with_dim_replaced(x.raw_tensor, x, dim, seen)
        for key, x in after.items()
        if had_gaps or key != "valid"
    }
    return frames, seen, after


def cum_concat(
    x: Tensor, *, axis: Dim, state: rf.State | None = None
) -> tuple[Tensor, Dim, rf.State]:
    """For each frame, all frames up to it along a new dim; on a sequence or a step."""
    frames, dim, state = extend_history({"frames": x}, axis, state)
    if "valid" in frames and not frames["valid"].raw_tensor.all():
        raise ValueError("cum_concat cannot continue a history that has masked steps or padding")
    return frames["frames"], dim, state
