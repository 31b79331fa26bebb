"""Edit distances: of whole sequences, and of a growing hypothesis to each beginning of a target."""

from __future__ import annotations

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import length, shifted_dim
from .elementwise import combine, where
from .gathering import gather
from .layout import other_dims, positions_along, sequence_dim_of, union_of_dims
from .paths import as_rows, from_rows
from .reduction import reduce


def edit_distance(
    a: Tensor, b: Tensor, *, axis: Dim | None = None, target_axis: Dim | None = None
) -> Tensor:
    """As `rf.edit_distance`, which needs a compiler."""
    axis, target_axis = axis or sequence_dim_of(a), target_axis or sequence_dim_of(b)
    rest = union_of_dims(other_dims(a, [axis]), other_dims(b, [target_axis]))
    (labels, counts), (targets, ends) = as_rows(a, rest, axis), as_rows(b, rest, target_axis)
    places = torch.arange(targets.shape[1] + 1, device=targets.device)
    row = places.expand(len(labels), -1)
    for at in range(labels.shape[1]):
        direct = torch.minimum(row[:, :-1] + (labels[:, at, None] != targets), row[:, 1:] + 1)
        following = (torch.cat([row[:, :1] + 1, direct], 1) - places).cummin(1).values + places
        row = following.where(at < counts[:, None], row)
    return from_rows(row.gather(1, ends[:, None]).int(), rest)


def _without_skipping(row: Tensor, label: Tensor, target: Tensor) -> Tensor:
    """For each target label, the distance if `label` stands for it or is one too many."""
    axis = sequence_dim_of(target)
    before, at = (
        gather(row, axis=shifted_dim(axis, 1), indices=positions_along(axis) + offset)
        for offset in (0, 1)
    )
    return combine(combine(before, "+", combine(label, "!=", target)), "minimum", at + 1)


def edit_distance_row(
    label: Tensor, target: Tensor, *, blank: int | None = None, state: rf.State | None = None
) -> tuple[Tensor, rf.State]:
    """Adds one label to the hypothesis. Entry j of the row is its distance to j target labels."""
    axis = sequence_dim_of(target)
    row_dim = shifted_dim(axis, 1)
    counts = combine(positions_along(row_dim), "minimum", length(axis))
    before = state["row"] if state else counts
    skipped = combine(counts, "-", positions_along(axis)) - 1
    from_empty = combine(gather(before, axis=row_dim, indices=0), "+", counts) + 1
    reached = combine(_without_skipping(before, label, target), "+", skipped)
    best = reduce(where(skipped >= 0, reached, from_empty), mode="min", axis=axis)
    row = combine(best, "minimum", from_empty)
    row = row if blank is None else where(label == blank, before, row)
    return row, rf.State(row=row)


def optimal_completions(
    row: Tensor,
    target: Tensor,
    *,
    out_dim: Dim,
    blank: int | None = None,
    count: Tensor | None = None,
) -> Tensor:
    """For each next label, the least distance that any completion of the hypothesis can reach."""
    axis, labels = sequence_dim_of(target), positions_along(out_dim)
    row_dim = shifted_dim(axis, 1)
    count = gather(row, axis=row_dim, indices=0) if count is None else count
    onward = reduce(_without_skipping(row, labels, target), mode="min", axis=axis)
    best = combine(onward, "minimum", combine(count, "+", 1))
    if blank is None:
        return best
    return where(labels == blank, reduce(row, mode="min", axis=row_dim), best)
