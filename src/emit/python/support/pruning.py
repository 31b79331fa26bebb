"""Which hypotheses survive a step of the search."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Union

import torch
from returnn.tensor import Tensor


@dataclass(frozen=True)
class BeamSearch:
    """
    Given to a model in place of its targets, it makes the model decode as RETURNN's `choice`
    layer does. What is set here wins over what the model gives to `choice`.
    """

    beam_size: int | None = None
    length_normalization: bool | None = None
    length_normalization_exponent: float | None = None
    prob_scale: float | None = None
    base_score_scale: float | None = None
    # Gives each hypothesis an equal share of the next beam.
    keep_beams: bool | None = None
    # "inclusive" or "exclusive": `targets` take the beam's last place, and if exclusive no other.
    cheating: str | None = None
    targets: Tensor | None = None
    max_steps: int | None = None


# What a decoder takes: the labels to score, or a search in their place.
Target = Union[Tensor, BeamSearch]  # noqa: UP007 - this is evaluated, also by Python 3.8


def _best(scores: torch.Tensor, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Of equal scores the first wins, as in TensorFlow. Places that stay empty get candidate 0."""
    values, places = scores.topk(min(count + 1, scores.shape[-1]))
    if (values[..., 1:] == values[..., :-1]).any():
        values, places = scores.sort(descending=True, stable=True)
    missing = [0, count - values.shape[-1]]
    pad = torch.nn.functional.pad
    return pad(values, missing, value=-math.inf), pad(places, missing)


def prune(
    scores: torch.Tensor,
    beam_size: int,
    keep_beams: bool,
    gold: tuple[torch.Tensor, torch.Tensor] | None,
    is_exclusive: bool,
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """
    From scores over batch, hypothesis and label, the new beam's scores, sources and labels.
    `gold` holds each sequence's target, and tells which hypotheses may continue with it.
    """
    batch, width, labels = scores.shape
    groups = width if keep_beams else 1
    if beam_size < 1 or beam_size % groups:
        raise ValueError(f"a beam of {beam_size} cannot be shared among {groups} hypotheses")
    if scores.isnan().any():
        raise ValueError("a score of the search is NaN")
    rivals = scores.reshape(batch, groups, -1)
    if gold is None:
        values, places = _best(rivals, beam_size // groups)
    else:
        label = gold[0].clamp(0, labels - 1).long()[:, None, None]
        of_gold = scores.gather(2, label.expand(-1, width, 1)).reshape(batch, groups, -1)
        of_followers = of_gold.clamp(min=-3e38).where(gold[1].reshape_as(of_gold), -math.inf)
        place = of_followers.argmax(2, keepdim=True) * labels + label
        others = rivals.scatter(2, place, -math.inf) if is_exclusive else rivals
        values, places = _best(others, beam_size // groups)
        values = torch.cat([values[..., :-1], rivals.gather(2, place)], 2)
        places = torch.cat([places[..., :-1], place], 2)
    places = places + torch.arange(groups, device=places.device)[:, None] * labels
    return values.flatten(1), places.flatten(1) // labels, places.flatten(1) % labels
