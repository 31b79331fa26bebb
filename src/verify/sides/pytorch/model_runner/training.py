"""Gradients, and what only training reads of a parameter."""

from __future__ import annotations

import math
from typing import Any, Sequence
from unittest import mock

import returnn.frontend as rf
import torch
from returnn.tensor import Tensor
from returnn.torch.frontend._backend import TorchBackend

from .arrays import Json

# That of a unit normal that is cut off at two.
_TRUNCATED_DEVIATION = 0.8796256610342398
_SAMPLE_SIZE = 40_000


def _summary(tensor: Tensor) -> torch.Tensor:
    """The same function of an output as the old graph's side takes."""
    raw = tensor.copy_masked(0.0, allow_int=True).raw_tensor if tensor.dims else tensor.raw_tensor
    raw = torch.where(raw.isfinite(), raw, 0.0)
    largest = float(raw.detach().abs().max()) if raw.numel() else 0.0
    scaled = raw / (min(1.0, largest) or 1.0)
    return (scaled.sin() * scaled.sigmoid()).sum()


def objective(
    losses: dict[str, Any], own: Sequence[str], outputs: Sequence[Tensor], training: bool
) -> torch.Tensor:
    """In training, what rnn.py minimises. Without any of the net's `own`, the outputs stand in."""
    counted = {name: loss for name, loss in losses.items() if loss.scale != 0 and not loss.as_error}
    terms = [
        loss.get_scaled_reduced_loss() if training else loss.get_summed_loss() * loss.scale
        for loss in counted.values()
    ]
    total = sum((term.raw_tensor.cpu() for term in terms), torch.zeros(()))
    if any(name in (counted if training else losses) for name in own):
        return total
    return sum((_summary(x).cpu() for x in outputs if x.dtype == "float32"), total)


def _spread_of_draw(draw: Json) -> Json:
    if draw["distribution"] == "uniform":
        low, high = draw["minval"], draw["maxval"]
        deviation = (high - low) / math.sqrt(12)
        return {"family": "uniform", "mean": (low + high) / 2, "deviation": deviation}
    share = _TRUNCATED_DEVIATION if draw["distribution"] == "truncated_normal" else 1
    family = draw["distribution"].replace("_", " ")
    return {"family": family, "mean": draw["mean"] or 0, "deviation": draw["stddev"] * share}


def _holds_same_values(drawn: torch.Tensor, values: torch.Tensor) -> bool:
    """In any layout."""
    if drawn.numel() != values.numel():
        return False
    return [float(x) for x in drawn.aminmax()] == [float(x) for x in values.aminmax()]


def start_of(param: rf.Parameter) -> Json | torch.Tensor:
    """The distribution that the parameter's first values come from, or those values."""
    initial = param.initial
    if not isinstance(initial, rf.init.ParamInit):
        return rf.Parameter(param.dims, initial=initial).raw_tensor
    draws: list[tuple[Json, Tensor]] = []
    random = TorchBackend.random

    def noting(**options: Any) -> Tensor:
        draws.append((options, random(**options)))
        return draws[-1][1]

    def sample() -> torch.Tensor:
        values = initial(dims=param.dims, dtype=param.dtype)
        return rf.Parameter(param.dims, initial=values).raw_tensor.detach()

    with mock.patch.object(TorchBackend, "random", staticmethod(noting)):
        samples = [sample()]
    if len(draws) == 1 and _holds_same_values(draws[0][1].raw_tensor, samples[0]):
        return _spread_of_draw(draws[0][0])
    samples.append(sample())
    if torch.equal(*samples):
        return samples[0]
    while len(samples) * samples[0].numel() < _SAMPLE_SIZE:
        samples.append(sample())
    values = torch.stack(samples).double()
    return {"mean": float(values.mean()), "deviation": float(values.std(correction=0))}
