"""What can be done with the result of a search."""

from __future__ import annotations

from collections.abc import Callable

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor

from .axes import with_dim_replaced
from .beams import Beam, beam_of, over_beam, to_beam
from .dims import dim_with_lengths, length, size
from .elementwise import combine
from .gathering import gather
from .layout import positions_along
from .pruning import BeamSearch
from .reduction import reduce


def _required_beam(x: Tensor) -> Beam:
    beam = beam_of(x)
    if beam is None:
        raise ValueError(f"{x} has no beam: it does not come from a search")
    return beam


class _Decided(Tensor):
    """The best hypothesis, which still knows its score."""

    best_scores: Tensor


def beam_scores(x: Tensor) -> Tensor:
    """The score of each hypothesis of `x`; after `decide`, of the best."""
    return x.best_scores if isinstance(x, _Decided) else _required_beam(x).scores


def beam_sources(x: Tensor) -> Tensor:
    """For each hypothesis of `x`, the place in the beam before that it continues."""
    beam = _required_beam(x)
    return over_beam(beam.sources.int(), beam)


def split_beam(x: Tensor, *, out_dim: Dim | None = None) -> Tensor:
    """Makes the hypotheses an axis like any other, which no later choice reorders."""
    beam = _required_beam(x)
    if any(beam in length(dim).dims for dim in x.dims):
        raise ValueError(f"the lengths of {x} differ between hypotheses")
    return with_dim_replaced(x.raw_tensor, x, beam, out_dim or Dim(size(beam), name="hypotheses"))


def decide(
    x: Tensor, axis: Dim | None, *, length_normalization: bool = False
) -> tuple[Tensor, Dim]:
    """The best hypothesis, and the dim with its lengths. Without a beam, `x` and `axis`."""
    beam = beam_of(x)
    if beam is None:
        return x, axis
    scores = beam.scores
    lengths = None if axis is None else to_beam(length(axis), beam)
    if length_normalization and lengths is not None:
        scores = combine(scores, "/", lengths)
    best = reduce(scores, mode="arg_max", axis=beam)
    x = gather(x, indices=best, axis=beam)
    if axis is not None and lengths is not None and beam in lengths.dims:
        own = dim_with_lengths(axis.name, gather(lengths, indices=best, axis=beam))
        own = vars(axis).setdefault("decided", {}).setdefault((beam, length_normalization), own)
        x, axis = gather(x, indices=positions_along(own), axis=axis), own
    decided = _Decided(x.name, x.dims, x.dtype, sparse_dim=x.sparse_dim, raw_tensor=x.raw_tensor)
    decided.feature_dim_axis = x.feature_dim_axis
    decided.best_scores = gather(scores, indices=best, axis=beam)
    return decided, axis


def expected_loss(
    losses: Tensor,
    *,
    normalization: str = "constant",
    baseline: str = "loss",
    divide_by_beam_size: bool = True,
) -> Tensor:
    """
    For each sequence, the losses of its hypotheses weighted by their probabilities.
    `normalization` scales these to sum to one: "none", "constant" or "differentiable".
    `baseline` subtracts the mean loss: "none", from the "loss", or only for the "gradient".
    """
    beam = _required_beam(losses)
    total = reduce(beam.scores, mode="log_sum_exp", axis=beam)
    shifts = {"none": 0, "constant": rf.stop_gradient(total), "differentiable": total}
    weights = rf.exp(beam.scores - shifts[normalization])
    values = rf.cast(losses, "float32")
    mean = rf.stop_gradient(reduce(values, mode="mean", axis=beam))
    loss = rf.reduce_sum((values if baseline == "none" else values - mean) * weights, axis=beam)
    if baseline == "gradient":
        loss = loss + rf.stop_gradient(rf.reduce_sum(mean * weights, axis=beam))
    return loss / size(beam) if divide_by_beam_size else loss


def only_in_search(
    target: Tensor | BeamSearch | None, compute: Callable[[], dict[str, Tensor]]
) -> dict[str, Tensor]:
    return compute() if isinstance(target, BeamSearch) else {}
