"""Dropout, noise and SpecAugment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor, batch_dim, single_step_dim

from .dims import as_dims, size
from .elementwise import combine, where
from .layout import feature_dim_of, sequence_dim_of, wrap


def is_training() -> bool:
    return bool(rf.get_run_ctx().train_flag)


class LoopDraws:
    """Counts a loop's steps, and keeps the dropout masks that serve all of them."""

    running: ClassVar[list[LoopDraws]] = []

    def __init__(self) -> None:
        outer = self.running[-1] if self.running else None
        self.step = -1
        self.masks: dict[object, list[Tensor]] = outer.masks if outer else {}
        self.used: dict[object, int] = outer.used if outer else {}
        self._used_before = dict(self.used)

    def __enter__(self) -> LoopDraws:  # noqa: PYI034 - typing.Self needs Python 3.11
        self.running.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        self.running.remove(self)

    def begin_step(self) -> None:
        self.step += 1
        self.used.clear()
        self.used.update(self._used_before)


def lasting_mask(rate: float, dims: Sequence[Dim]) -> Tensor:
    """In a loop, the nth such mask of each step is that of the first step."""
    if not LoopDraws.running:
        return rf.dropout(rf.ones(dims), rate, on_forward=True)
    loop, kind = LoopDraws.running[-1], (rate, *((dim.name, size(dim)) for dim in dims))
    masks, index = loop.masks.setdefault(kind, []), loop.used.get(kind, 0)
    loop.used[kind] = index + 1
    if index == len(masks):
        masks.append(rf.dropout(rf.ones(dims), rate, on_forward=True))
    return wrap(masks[index].raw_tensor, dims)


def dropout(
    x: Tensor,
    *,
    rate: float,
    axis: Dim | Sequence[Dim] | None = None,
    per_step: bool | None = None,
    on_forward: bool = False,
) -> Tensor:
    """As `rf.dropout`, but a mask over static dims serves all steps of a loop."""
    if rate == 0 or not (on_forward or is_training()):
        return x
    given = x.dims if axis is None else as_dims(axis)
    dims = [dim for dim in given if dim is not single_step_dim]
    if per_step is None:
        per_step = axis is None or any(d is single_step_dim or not d.is_static() for d in given)
    if per_step:
        return rf.dropout(x, rate, axis=dims, on_forward=True)
    return x * lasting_mask(rate, dims)


def weight_dropout(param: rf.Parameter, rate: float) -> Tensor:
    """Dropout on a parameter, with one mask for all steps of a loop."""
    return dropout(param, rate=rate, per_step=False)


def _draw_spans(dim: Dim, fewest: int, most: int, width: int) -> torch.Tensor:
    """Spans start at distinct positions, padding included, and are 1 to `width` long."""
    counts = rf.random_uniform([batch_dim]).raw_tensor * (most - fewest + 1)
    order = rf.random_uniform([batch_dim, dim]).raw_tensor.argsort(descending=True, stable=True)
    widths = rf.random_uniform([batch_dim, dim]).raw_tensor * width
    starts = order[:, :most]
    is_used = torch.arange(starts.shape[1], device=order.device) < fewest + counts.long()[:, None]
    ends = starts + (1 + widths.gather(1, starts).long()) * is_used
    positions = torch.arange(size(dim), device=order.device)
    return ((positions >= starts[..., None]) & (positions < ends[..., None])).any(1)


def random_masks(
    dim: Dim, *, min: Tensor | float, max: Tensor | float, width: Tensor | float
) -> Tensor:
    """Over the batch and `dim`: in training true on `min` to `max` runs, and otherwise nowhere."""
    fewest, most, widest = (
        int(limit.raw_tensor if isinstance(limit, Tensor) else limit) for limit in (min, max, width)
    )
    most = most if most > fewest else fewest  # noqa: FURB136 - max is a parameter here
    if not is_training() or most < 1 or widest < 1:
        return rf.constant(False, dims=[batch_dim, dim])
    return wrap(_draw_spans(dim, fewest, most, widest), [batch_dim, dim])


def spec_augment(
    x: Tensor,
    *,
    axis: Dim | None = None,
    feature_dim: Dim | None = None,
    time_masks: Mapping[str, Any] | None = None,
    feature_masks: Mapping[str, Any] | None = None,
) -> Tensor:
    """In training, zeroes random runs of frames and of features. See `random_masks`."""
    if not is_training():
        return x
    axis, feature_dim = axis or sequence_dim_of(x), feature_dim or feature_dim_of(x)
    in_time = {"min": 2, "max": max(size(axis) // 100, 2) * 4, "width": 20, **(time_masks or {})}
    across = {"min": 2, "max": 5, "width": size(feature_dim) // 5, **(feature_masks or {})}
    masked = combine(random_masks(axis, **in_time), "|", random_masks(feature_dim, **across))
    return where(masked, 0.0, x)
