"""Where a model's parameters start: at fixed values, or in a distribution."""

from __future__ import annotations

import math
from typing import Any, Callable, ContextManager, Dict, Union
from unittest import mock

import torch
from returnn.tensor import Tensor
from returnn.torch.frontend._backend import TorchBackend

from .arrays import Json

Start = Union[Json, torch.Tensor]
Values = Dict[str, torch.Tensor]

# That of a unit normal that is cut off at two.
_TRUNCATED_DEVIATION = 0.8796256610342398
_SAMPLE_SIZE = 40_000


def starting_at_zero() -> ContextManager[object]:
    """For a model whose weights are about to be set: drawing them takes longer than most trials."""
    random = TorchBackend.random

    def zeros(*, dims: Any, dtype: str, **options: Any) -> Tensor:
        if not options["static"] or options["out"] is not None:
            return random(dims=dims, dtype=dtype, **options)
        raw = torch.zeros((), dtype=getattr(torch, dtype)).expand([dim.dimension for dim in dims])
        return Tensor("zeros", dims, dtype, raw_tensor=raw)

    return mock.patch.object(TorchBackend, "random", staticmethod(zeros))


def _spread_of(draw: Json) -> Json:
    if draw["distribution"] == "uniform":
        low, high = draw["minval"], draw["maxval"]
        deviation = (high - low) / math.sqrt(12)
        return {"family": "uniform", "mean": (low + high) / 2, "deviation": deviation}
    share = _TRUNCATED_DEVIATION if draw["distribution"] == "truncated_normal" else 1
    family = draw["distribution"].replace("_", " ")
    return {"family": family, "mean": draw["mean"] or 0, "deviation": draw["stddev"] * share}


def _extremes(values: torch.Tensor) -> tuple[float, ...]:
    return (values.numel(), *map(float, values.aminmax())) if values.numel() else ()


def _drawn_spreads(construct: Callable[[], Values]) -> tuple[Values, dict[str, Json]]:
    """Also gives the distribution of each parameter that holds a draw, or a part of one."""
    draws: list[tuple[Json, torch.Tensor]] = []
    random = TorchBackend.random

    def noting(**options: Any) -> Tensor:
        result = random(**options)
        draws.append((options, result.raw_tensor))
        return result

    with mock.patch.object(TorchBackend, "random", staticmethod(noting)):
        first = construct()
    whole = {_extremes(values): draw for draw, values in draws}
    spreads = {}
    for name, values in first.items():
        extremes = _extremes(values)
        larger = (
            draw
            for draw, own in draws
            if own.numel() > values.numel() > 0
            and extremes[1] < extremes[2]
            and all((own == extreme).any() for extreme in extremes[1:])
        )
        draw = whole.get(extremes) or next(larger, None)
        if draw:
            spreads[name] = _spread_of(draw)
    return first, spreads


def starts_of(make_model: Callable[[int], Any]) -> dict[str, Start]:
    """Makes the model anew with several seeds, since an initialiser may be any code."""
    seeds = iter(range(2, 2**31))

    def construct() -> Values:
        parameters = make_model(next(seeds)).named_parameters()
        return {name: param.raw_tensor.detach().float() for name, param in parameters}

    first, spreads = _drawn_spreads(construct)
    samples = {name: [values] for name, values in first.items() if name not in spreads}
    starts: dict[str, Start] = {**spreads}
    while samples:
        again = construct()
        for name, own in list(samples.items()):
            own.append(again[name])
            if torch.equal(own[0], own[1]):
                starts[name] = samples.pop(name)[0]
            elif len(own) * own[0].numel() >= _SAMPLE_SIZE:
                values = torch.stack(samples.pop(name)).double()
                deviation = float(values.std(correction=0))
                starts[name] = {"mean": float(values.mean()), "deviation": deviation}
    return starts
