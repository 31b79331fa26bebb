"""The next label: the target's when scoring, and the best ones on a new beam in a search."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor, batch_dim

from .axes import merge_dims
from .beams import Beam, beam_of, follow, over_beam, to_beam
from .dims import size
from .elementwise import combine
from .gathering import gather
from .layout import expanded, feature_dim_of, wrap
from .loop import Loop
from .pruning import BeamSearch, prune
from .selection import top_k

_default_search = BeamSearch(12, True, 1, 1, 1, False)


def _candidates(
    log_probs: Tensor, axis: Dim, loop: Loop | None
) -> tuple[Beam | None, torch.Tensor, torch.Tensor, torch.Tensor]:
    """The beam so far and, over batch, hypothesis and label: its scores, ends and next steps."""
    parent = beam_of([log_probs, None if loop is None or loop.beam is None else loop.beam.scores])
    rows = [batch_dim] if parent is None else [batch_dim, parent]
    steps = expanded(to_beam(log_probs, parent), [*rows, axis])
    steps = steps.reshape(size(batch_dim), -1, size(axis))
    scores = steps.new_zeros(len(steps), 1) if parent is None else parent.scores.raw_tensor
    ended = torch.zeros_like(scores, dtype=torch.bool)
    if loop is not None:
        ended = expanded(to_beam(loop.ended(), parent), rows).reshape_as(scores)
    if ended.any():
        # An ended hypothesis goes on with label 0 at no cost.
        after_end = (torch.arange(size(axis), device=steps.device) > 0) * -1e30
        steps = torch.where(ended[..., None], after_end, steps)
    return parent, scores[..., None], ended[..., None], steps


def _gold_followers(parent: Beam | None, scores: torch.Tensor) -> torch.Tensor:
    """The target's hypothesis is the last one, or after an honest choice a child of that."""
    if parent is not None and not parent.cheats:
        return parent.sources == parent.sources.max()
    follows = torch.zeros_like(scores[..., 0], dtype=torch.bool)
    follows[:, -1] = True
    return follows


def choice(
    log_probs: Tensor,
    *,
    loop: Loop | None = None,
    target: Tensor | BeamSearch | None = None,
    axis: Dim | None = None,
    gold: Tensor | None = None,
    combine: Callable[[Dim, Tensor, Tensor, Tensor, Tensor], Tensor] | None = None,
    **settings: Any,
) -> Tensor:
    """
    `target` is by default the loop's, and `settings` are those of `BeamSearch`. `combine` gives
    the candidates' scores from the hypotheses' dim, the log probabilities, scores, ends and step.
    """
    is_loops = target is None
    if loop is not None and not isinstance(target, BeamSearch):
        target = loop.target if is_loops or isinstance(loop.target, BeamSearch) else target
    if target is None:
        raise ValueError("a choice needs targets to score, or a BeamSearch to decode")
    if not isinstance(target, BeamSearch):
        return target if loop is None else loop.unstack(target)
    given = {key: value for key, value in vars(target).items() if value is not None}
    search: Any = dataclasses.replace(_default_search, **{**settings, **given})
    if not search.cheating:
        gold = None
    elif gold is None and target.targets is not None and loop is not None:
        gold = loop.end_with(target.targets)

    axis = axis or feature_dim_of(log_probs)
    parent, scores, ended, steps = _candidates(log_probs, axis, loop)
    step = 0 if loop is None else loop.index
    if search.length_normalization and step:
        # Stretching an ended score by one step keeps its average per step.
        stretch = ((step + 1) / step) ** search.length_normalization_exponent
        scores = torch.where(ended, (scores.double() * stretch).float(), scores)
    scores = scores * search.base_score_scale
    if combine is None:
        totals = scores + (steps if search.prob_scale == 1 else steps * search.prob_scale)
    else:
        rows = [batch_dim, Dim(steps.shape[1], name="hypotheses")]
        so_far = wrap(scores[..., 0], rows), wrap(ended[..., 0], rows), rf.constant(step, dims=())
        totals = expanded(combine(rows[1], wrap(steps, [*rows, axis]), *so_far), [*rows, axis])
    kept = None if gold is None else (expanded(gold, [batch_dim]), _gold_followers(parent, scores))
    is_exclusive = search.cheating == "exclusive"
    best, sources, labels = prune(totals, search.beam_size, search.keep_beams, kept, is_exclusive)

    beam = Beam(parent, sources, best)
    beam.cheats = gold is not None
    chosen = over_beam(labels.int(), beam, axis if axis.is_static() else None)
    if loop is not None:
        loop.enter_beam(beam, search.length_normalization, chosen if is_loops else None)
    return chosen


def force_choice(
    log_probs: Tensor,
    label: Tensor,
    *,
    loop: Loop | None = None,
    axis: Dim | None = None,
    base_score_scale: float = 1,
) -> Tensor:
    """`label` itself. In a search, its log probability is added to each hypothesis's score."""
    if beam_of(log_probs) is None and (loop is None or loop.beam is None):
        return label
    axis = axis or feature_dim_of(log_probs)
    parent, scores, _, steps = _candidates(log_probs, axis, loop)
    labels = expanded(to_beam(label, parent), [batch_dim, parent])
    totals = scores * base_score_scale + steps.gather(2, labels[..., None].long())
    sources = torch.arange(labels.shape[1], device=labels.device).expand_as(labels)
    beam = Beam(parent, sources, totals[..., 0])
    if loop is not None:
        loop.enter_beam(beam, False, None)
    return over_beam(labels.int(), beam, axis if axis.is_static() else None)


def joint_scores(sources: Sequence[Tensor], *, kept: Sequence[int]) -> Tensor:
    """For one choice from several sources: the sums of each one's `kept` best log probabilities."""
    total, dims = rf.zeros(()), []
    for at, source in enumerate(follow(sources, sources)):
        values, _, dim = top_k(source, k=kept[at], out_dim=Dim(kept[at], name="kept"))
        total = combine(total, "+", values)
        dims.append(dim)
    return merge_dims(total, dims=dims, out_dim=Dim(math.prod(kept), name="joint"))[0]


def joint_label(
    chosen: Tensor,
    sources: Sequence[Tensor],
    *,
    kept: Sequence[int],
    index: int,
    loop: Loop | None = None,
    target: Tensor | BeamSearch | None = None,
) -> Tensor:
    """The label of source `index` in a choice among `joint_scores`; when scoring, its target."""
    if beam_of(chosen) is None:
        if not isinstance(target, Tensor):
            raise ValueError("a joint choice needs all its targets, or none")
        return target if loop is None else loop.unstack(target)
    _, labels, axis = top_k(follow(sources[index], chosen), k=kept[index])
    return gather(labels, indices=chosen // math.prod(kept[index + 1 :]) % kept[index], axis=axis)
