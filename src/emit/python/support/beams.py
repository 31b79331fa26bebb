"""The hypotheses of a search, as a dim that knows their descent."""

from __future__ import annotations

from typing import Any

import torch
from returnn.tensor import Dim, Tensor, batch_dim

from .dims import dim_with_lengths, is_beam, length, size
from .layout import aligned, wrap, wrap_like
from .states import map_state


class Beam(Dim):
    """The hypotheses after one choice. `sources` tells which of `parent` each one continues."""

    def __init__(self, parent: Beam | None, sources: torch.Tensor, scores: torch.Tensor) -> None:
        super().__init__(sources.shape[1], name="beam")
        self.parent, self.sources = parent, sources
        self.depth: int = 1 if parent is None else parent.depth + 1
        # Its last hypothesis is the target.
        self.cheats = False
        self.scores = Tensor("scores", [batch_dim, self], "float32", raw_tensor=scores.float())
        self._traced: dict[Beam, torch.Tensor] = {}
        self._dims: dict[Dim, Dim] = {}

    def own_dim(self, dim: Dim) -> Dim:
        """For a dim whose lengths are those of earlier hypotheses, the one with these ones'."""
        earlier = None if dim.dyn_size_ext is None else beam_of(dim.dyn_size_ext)
        if earlier is None or earlier.depth >= self.depth:
            return dim
        first = getattr(dim, "first", dim)
        if first not in self._dims:
            own = dim_with_lengths(first.name, to_beam(length(first), self), size(first))
            own.first, self._dims[first] = first, own
        return self._dims[first]

    def sources_in(self, ancestor: Beam) -> torch.Tensor:
        """Over batch and beam, the hypothesis of an earlier beam that each one descends from."""
        sources, beam = self.sources, self.parent
        while beam is not ancestor:
            if beam is None:
                raise ValueError("tensors from two unrelated searches meet; decide on one first")
            known = beam._traced.get(ancestor)
            sources = (beam.sources if known is None else known).gather(1, sources)
            beam = beam.parent if known is None else ancestor
        self._traced[ancestor] = sources
        return sources


class Untraced(Tensor):
    """Marks what `untraced` returns."""


def untraced(x: Tensor) -> Tensor:
    """For `Loop.stack`: keeps the values of each step's beam, hypotheses dropped later included."""
    return Untraced(x.name, x.dims, x.dtype, sparse_dim=x.sparse_dim, raw_tensor=x.raw_tensor)


def beam_of(state: Any) -> Beam | None:
    """The latest beam that any of these tensors has."""
    beams: list[Beam] = []
    map_state(state, lambda x: beams.extend(filter(is_beam, x.dims)))
    return max(beams, key=lambda beam: beam.depth, default=None)


def pick_hypotheses(x: Tensor, own: Beam, sources: torch.Tensor, beam: Beam) -> Tensor:
    rest = [dim for dim in x.dims if dim is not own and dim != batch_dim]
    rows = torch.arange(size(batch_dim), device=sources.device)[:, None]
    raw = aligned(x, [batch_dim, own, *rest])
    return wrap_like(raw[rows % len(raw), sources], [batch_dim, beam, *map(beam.own_dim, rest)], x)


def to_beam(x: Tensor, beam: Beam | None) -> Tensor:
    own = next(filter(is_beam, x.dims), None)
    if beam is None or own is beam:
        return x
    if own is None:
        dims = tuple(map(beam.own_dim, x.dims))
        return x if dims == x.dims else wrap_like(x.raw_tensor, dims, x)
    if own.depth > beam.depth or isinstance(x, Untraced):
        return x
    return pick_hypotheses(x, own, beam.sources_in(own), beam)


def follow(state: Any, chosen: Any) -> Any:
    """Reorders what was computed before a choice, so that it belongs to the chosen hypotheses."""
    beam = chosen if isinstance(chosen, Beam) else beam_of(chosen)
    if beam is None:
        return state
    return map_state(map_state(state, beam.own_dim, Dim), lambda x: to_beam(x, beam))


def over_beam(raw: torch.Tensor, beam: Beam | None, sparse_dim: Dim | None = None) -> Tensor:
    return wrap(raw, [batch_dim] if beam is None else [batch_dim, beam], sparse_dim)
