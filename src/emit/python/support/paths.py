"""CTC and transducers: sums over the alignments of labels to frames, and the best of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from returnn.tensor import Dim, Tensor, batch_dim

from .dims import dim_with_lengths, length, size
from .layout import expanded, feature_dim_of, other_dims, sequence_dim_of, wrap
from .losses import to_log_probs

# Stands for the log of zero, whose gradient would be NaN.
_IMPOSSIBLE = -1e30


def as_rows(x: Tensor, rest: Sequence[Dim], *inner: Dim) -> tuple[torch.Tensor, torch.Tensor]:
    """The values with `rest` as one axis, and each row's length along the first of `inner`."""
    lengths = expanded(length(inner[0]), rest).flatten().long()
    return expanded(x, [*rest, *inner]).reshape(len(lengths), *map(size, inner)), lengths


def from_rows(raw: torch.Tensor, dims: Sequence[Dim], sparse_dim: Dim | None = None) -> Tensor:
    return wrap(raw.reshape([size(dim) for dim in dims]), dims, sparse_dim)


def _moved_on(scores: torch.Tensor, states: int) -> torch.Tensor:
    return torch.nn.functional.pad(scores, (states, 0), value=_IMPOSSIBLE)[:, : scores.shape[1]]


def _or_minus_infinity(totals: torch.Tensor) -> torch.Tensor:
    return totals.where(totals > _IMPOSSIBLE / 2, -math.inf).float()


class _CtcTrellis:
    """Its states are the labels, with a blank before, between and after them."""

    def __init__(
        self, log_probs: Tensor, targets: Tensor, blank: int | None, merge_repeated: bool
    ) -> None:
        self.axis, self.classes = sequence_dim_of(log_probs), feature_dim_of(log_probs)
        self.rest = other_dims(log_probs, [self.axis, self.classes])
        self.scores, self.frames = as_rows(log_probs, self.rest, self.axis, self.classes)
        labels, self.counts = as_rows(targets, self.rest, sequence_dim_of(targets))
        self.blank = size(self.classes) - 1 if blank is None else blank
        self.is_label = torch.arange(labels.shape[1], device=labels.device) < self.counts[:, None]
        self.labels = labels.long() * self.is_label
        self.states = self.labels.new_full((len(labels), 2 * labels.shape[1] + 1), self.blank)
        self.states[:, 1::2] = self.labels
        self.merge_repeated = merge_repeated

    def walk(self, best: bool = False) -> tuple[torch.Tensor, list[torch.Tensor]]:
        """The log of the sum over all paths, or of the best and its moves into each frame."""
        states = self.states
        is_blank = torch.arange(states.shape[1], device=states.device) % 2 == 0
        stays = is_blank | self.merge_repeated
        skips = ~is_blank & ~((states == states.roll(2, 1)) & self.merge_repeated)
        own = self.scores.gather(2, states[:, None].expand(-1, size(self.axis), -1)).double()
        reached = torch.full_like(states, _IMPOSSIBLE, dtype=torch.float64)
        reached[:, 0] = 0
        moves = []
        for time, frame in enumerate(own.clamp(min=_IMPOSSIBLE).unbind(1)):
            skipped = _moved_on(reached, 2).where(skips, _IMPOSSIBLE)
            ways = torch.stack([reached.where(stays, _IMPOSSIBLE), _moved_on(reached, 1), skipped])
            if best:
                moves.append(ways.argmax(0))
            joined = ways.amax(0) if best else ways.logsumexp(0)
            reached = (joined + frame).where(time < self.frames[:, None], reached)
        last = 2 * self.counts[:, None]
        ends = torch.cat([_moved_on(reached, 1).gather(1, last), reached.gather(1, last)], 1)
        if best:
            return _or_minus_infinity(ends.amax(1)), [*moves, last - 1 + ends.argmax(1, True)]
        return _or_minus_infinity(ends.logsumexp(1)), []

    def best_path(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The class of each frame, or 0 where there is none; and whether the labels fit."""
        with torch.no_grad():
            totals, (*moves, state) = self.walk(best=True)
        path = self.states.new_zeros(self.scores.shape[:2])
        for time in reversed(range(len(moves))):
            counts = ((time < self.frames) & totals.isfinite())[:, None]
            state = state.clamp(min=0)
            path[:, time : time + 1] = self.states.gather(1, state) * counts
            state = state - moves[time].gather(1, state) * counts
        return path, totals.isfinite()


def ctc_loss(
    estimate: Tensor,
    targets: Tensor,
    *,
    from_: str = "logits",
    blank: int | None = None,
    merge_repeated: bool = True,
    zero_infinity: bool = False,
) -> Tensor:
    """As `rf.ctc_loss`, but infinite where the targets do not fit, unless `zero_infinity`."""
    log_probs = to_log_probs(estimate, feature_dim_of(estimate), from_)
    ctc = _CtcTrellis(log_probs, targets, blank, merge_repeated)
    has_blank = ((ctc.labels == ctc.blank) & ctc.is_label).any()
    # PyTorch's own gradient is right only behind a softmax.
    if from_ == "logits" and merge_repeated and not has_blank and ctc.scores.numel():
        arguments = (ctc.scores.transpose(0, 1), ctc.labels, ctc.frames, ctc.counts, ctc.blank)
        loss = torch.nn.functional.ctc_loss(*arguments, reduction="none", zero_infinity=True)
        repeats = ((ctc.labels[:, 1:] == ctc.labels[:, :-1]) & ctc.is_label[:, 1:]).sum(1)
        loss = loss.where(ctc.counts + repeats <= ctc.frames, math.inf)
    else:
        loss = -ctc.walk()[0]
    return from_rows(loss.where(~loss.isinf(), 0.0) if zero_infinity else loss, ctc.rest)


def forced_align(
    log_probs: Tensor, targets: Tensor, *, blank: int | None = None, merge_repeated: bool = True
) -> Tensor:
    """The class of each frame on the best path that spells the targets; 0 where they do not fit."""
    ctc = _CtcTrellis(log_probs, targets, blank, merge_repeated)
    return from_rows(ctc.best_path()[0].int(), [*ctc.rest, ctc.axis], ctc.classes)


def best_path_score(
    log_probs: Tensor, targets: Tensor, *, blank: int | None = None, merge_repeated: bool = True
) -> Tensor:
    """The sum of the scores on the best path; minus infinity where the targets do not fit."""
    ctc = _CtcTrellis(log_probs, targets, blank, merge_repeated)
    path, fits = ctc.best_path()
    inside = torch.arange(path.shape[1], device=path.device) < ctc.frames[:, None]
    totals = ctc.scores.gather(2, path[..., None])[..., 0].where(inside, 0.0).sum(1)
    return from_rows(totals.where(fits | (ctc.frames == 0), -math.inf), ctc.rest)


def soft_align(
    log_probs: Tensor, targets: Tensor, *, blank: int | None = None, merge_repeated: bool = True
) -> Tensor:
    """For each frame, the share of all paths that give it each class. It has no gradient."""
    ctc = _CtcTrellis(log_probs, targets, blank, merge_repeated)
    with torch.enable_grad():
        ctc.scores = ctc.scores.detach().requires_grad_()
        (shares,) = torch.autograd.grad(ctc.walk()[0].sum(), ctc.scores)
    return from_rows(shares, [*ctc.rest, ctc.axis, ctc.classes])


def collapse_repeated(labels: Tensor, *, axis: Dim) -> tuple[Tensor, Dim]:
    """Keeps the first of each run of equal labels."""
    rest = other_dims(labels, [axis])
    rows, lengths = as_rows(labels, rest, axis)
    runs = [row[: lengths[at]].unique_consecutive() for at, row in enumerate(rows)]
    counts = from_rows(torch.tensor([len(run) for run in runs]), rest)
    out_dim = dim_with_lengths(f"{axis.name}:collapsed", counts)
    padded = torch.nn.utils.rnn.pad_sequence(runs, batch_first=True)
    return from_rows(padded, [*rest, out_dim], labels.sparse_dim), out_dim


class _TransducerLattice:
    """A state is the number of labels so far. In "rnnt" only a blank takes a frame."""

    def __init__(
        self, log_probs: Tensor, targets: Tensor, axes: tuple[Dim, Dim], blank: int, topology: str
    ) -> None:
        scores, frames = as_rows(log_probs, [batch_dim], *axes, feature_dim_of(log_probs))
        labels, self.counts = as_rows(targets, [batch_dim], sequence_dim_of(targets))
        states = torch.arange(scores.shape[2], device=scores.device)
        following = torch.nn.functional.pad(labels.long(), (0, len(states) - labels.shape[1]))
        following = following * (states < self.counts[:, None])
        # From each state: the blank, the next label, and the last one again.
        self.arcs = torch.stack([following * 0 + blank, following, following.roll(1, 1)], -1)
        own = scores.gather(3, self.arcs[:, None].expand(-1, scores.shape[1], -1, -1))
        own = own.double().clamp(min=_IMPOSSIBLE)
        self.steps = frames + self.counts if topology == "rnnt" else frames
        reached = own.new_full(following.shape, _IMPOSSIBLE)
        reached[:, 0] = 0
        self.choices = []
        for step in range(int(self.steps.max())):
            frame = step - states * (topology == "rnnt")
            exists = ((frame >= 0) & (frame < frames[:, None]))[..., None]
            taken = reached[..., None] + own[:, frame.clamp(0, own.shape[1] - 1), states]
            stay, emit, repeat = taken.where(exists, _IMPOSSIBLE).unbind(-1)
            repeats = (states > 0) & (states < step) & (topology == "rna_with_repeats")
            ways = torch.stack([stay, _moved_on(emit, 1), repeat.where(repeats, _IMPOSSIBLE)])
            self.choices.append(ways.argmax(0))
            reached = ways.logsumexp(0).where(step < self.steps[:, None], reached)
        self.totals = _or_minus_infinity(reached.gather(1, self.counts[:, None])[:, 0])


def transducer_loss(
    log_probs: Tensor,
    targets: Tensor,
    *,
    axis: Dim,
    state_axis: Dim,
    blank: int,
    topology: str = "rnnt",
) -> Tensor:
    """The negative log likelihood of each sequence; infinite where no alignment fits."""
    lattice = _TransducerLattice(log_probs, targets, (axis, state_axis), blank, topology)
    return wrap(-lattice.totals, [batch_dim])


def transducer_alignment(
    log_probs: Tensor,
    targets: Tensor,
    *,
    axis: Dim,
    state_axis: Dim,
    blank: int,
    topology: str = "rna",
) -> Tensor:
    """A label or a blank for each frame, traced back through the forward sums."""
    lattice = _TransducerLattice(log_probs, targets, (axis, state_axis), blank, topology)
    state, fits = lattice.counts, lattice.totals.isfinite()
    rows = torch.arange(len(state), device=state.device)
    path = state.new_zeros((len(state), size(axis)))
    for step in reversed(range(len(lattice.choices))):
        inside = step < lattice.steps
        choice = lattice.choices[step][rows, state] * (inside & fits)
        state = state - (choice == 1).long()
        path[:, step] = lattice.arcs[rows, state, choice] * inside
    return wrap(path.int(), [batch_dim, axis], feature_dim_of(log_probs))
