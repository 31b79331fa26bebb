"""Gives the model the random numbers that the old graph gets, with no hook in its code."""

from __future__ import annotations

import contextlib
import itertools
import sys
from types import FrameType
from typing import Any, Callable, Iterator, Sequence
from unittest import mock

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor
from returnn.torch.frontend._backend import TorchBackend

from .arrays import Json, from_bytes, is_beam, kind_of
from .places import callers

_DISTRIBUTIONS = {"uniform": "uniform", "normal": "normal", "truncated_normal": "truncatedNormal"}
_SPAN_PURPOSES = ("spanCount", "spanStart", "spanWidth")
# How far above a draw the code that perturbs a parameter may be.
_NEARBY = 8


def _axis(dim: Dim) -> Json:
    size = int(dim.get_dim_value())
    axis = {"kind": kind_of(dim), "name": dim.name or "", "size": size}
    return {**axis, "beamSize": size} if is_beam(dim) else axis


def _number(value: Any, default: float) -> Any:
    return default if value is None else value


class Draws:
    """What a draw is for is read from the stack. `ask` gives its numbers."""

    def __init__(self, ask: Callable[[Json], bytes], parameters: dict[str, Any]) -> None:
        self._ask = ask
        self._names = {id(parameter): name for name, parameter in parameters.items()}
        self._steps: list[int] = []
        self._span_purposes = itertools.cycle(_SPAN_PURPOSES)

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        loop = self._counting(rf.while_loop)
        with contextlib.ExitStack() as patches:
            for owner, name, value in (
                (sys.modules["returnn.frontend.dropout"], "_dropout", self._dropout),
                (TorchBackend, "random", self._random),
                (sys.modules["returnn.frontend.loop"], "while_loop", loop),
                (rf, "while_loop", loop),
            ):
                patches.enter_context(mock.patch.object(owner, name, value))
            yield

    def _counting(self, while_loop: Callable[..., Any]) -> Callable[..., Any]:
        def counted(cond: Any, body: Callable[[Any], Any], initial: Any) -> Any:
            def step(state: Any) -> Any:
                self._steps[-1] += 1
                return body(state)

            self._steps.append(-1)
            try:
                return while_loop(cond, step, initial)
            finally:
                self._steps.pop()

        return counted

    def _place(self, frames: Sequence[FrameType], dims: Sequence[Dim]) -> Json:
        """The parameter that the numbers are for, or the steps of the loops around the draw."""
        for frame in frames[:_NEARBY]:
            param = frame.f_locals.get("param")
            if param is not None and id(param) in self._names and param.dims == tuple(dims):
                return {"parameter": self._names[id(param)]}
        if any(frame.f_code.co_name == "lasting_mask" for frame in frames[:_NEARBY]):
            return {}
        support = next((f.f_globals for f in frames if "LoopDraws" in f.f_globals), None)
        loops = support["LoopDraws"].running if support else []
        return {"steps": [loop.step for loop in loops] + self._steps}

    def _numbers(self, draw: Json, dims: Sequence[Dim], frames: Sequence[FrameType]) -> Tensor:
        axes = [_axis(dim) for dim in dims]
        values = self._ask({**draw, "axes": axes, **self._place(frames, dims)})
        raw = from_bytes(values, "float32", [axis["size"] for axis in axes])
        return Tensor("drawn", dims, "float32", raw_tensor=raw.to(rf.get_default_device()))

    def _dropout(
        self,
        x: Tensor,
        keep_prob: Any,
        noise_dims: Sequence[Dim],
        seed: int | None = None,
        apply_correction_factor: bool = True,
    ) -> Tensor:
        frames = list(callers(sys._getframe(1)))
        keep = float(keep_prob.raw_tensor if isinstance(keep_prob, Tensor) else keep_prob)
        is_zoneout = any("zoneout" in frame.f_code.co_name for frame in frames[:_NEARBY])
        # The frontend hands on 1 - rate, from which the rate comes back with a rounding error.
        rate = round(1 - keep, 12)
        purpose = "zoneout" if is_zoneout else "dropout"
        draw = {"purpose": purpose, "distribution": "uniform", "settings": [rate]}
        mask = self._numbers(draw, noise_dims, frames)
        kept = (mask.raw_tensor.double() >= rate).float()
        mask.raw_tensor = kept / keep if apply_correction_factor else kept
        return x * mask

    def _random(
        self, *, dims: Sequence[Dim], dtype: str, distribution: str, **given: Any
    ) -> Tensor:
        frames = list(callers(sys._getframe(1)))
        draw = {"purpose": "noise", "distribution": _DISTRIBUTIONS[distribution], "settings": []}
        for frame in frames[:_NEARBY]:
            if frame.f_code.co_name == "_draw_spans":
                limits = [frame.f_locals[name] for name in ("fewest", "most", "width")]
                draw.update(purpose=next(self._span_purposes), settings=limits)
        numbers = self._numbers(draw, dims, frames)
        if distribution == "uniform":
            low, high = _number(given["minval"], 0), _number(given["maxval"], 1)
            numbers = numbers * _as_float(high - low) + _as_float(low)
        else:
            numbers = numbers * _number(given["stddev"], 1) + _number(given["mean"], 0)
        if not getattr(torch, dtype).is_floating_point:
            numbers = rf.floor(numbers)
        numbers = rf.cast(numbers, dtype)
        numbers.sparse_dim, numbers.feature_dim = given["sparse_dim"], given["feature_dim"]
        return numbers


def _as_float(value: Any) -> Any:
    return rf.cast(value, "float32") if isinstance(value, Tensor) else float(value)
