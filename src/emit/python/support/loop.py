"""Loops with explicit state, which score targets or search."""

from __future__ import annotations

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor, batch_dim, single_step_dim

from .axes import replace_dim, stack
from .beams import Beam, Untraced, follow, pick_hypotheses, to_beam
from .dims import dim_with_lengths, is_beam, length, loop_step, size, stand_in
from .draws import LoopDraws
from .elementwise import combine
from .frames import last_frame, shift_right
from .gathering import gather
from .layout import (
    as_tensor,
    axis_of,
    other_dims,
    positions_along,
    sequence_dim_of,
    with_dims,
    wrap_like,
)
from .pruning import BeamSearch
from .states import map_state, where_state


class Loop:
    """
    Runs a body frame by frame::

        loop = Loop(target=targets_or_search, max_steps=100)
        for state in loop.run(initial):
            ...
            loop.carry(next_state)
            loop.stack(label, logits)
        labels, logits = loop.stacked

    The lengths come from `axis`, or from the targets unless `until_end`, or else from `end`.
    A `parallel` loop that has lengths and does not search runs its body once, over all frames.
    State and stack follow the beam. Afterwards `out_dim` is the dim of the steps, and `last` the
    state after each sequence's last step.
    """

    def __init__(
        self,
        *,
        target: Tensor | BeamSearch | None = None,
        axis: Dim | None = None,
        max_steps: int | Tensor | None = None,
        until_end: bool = False,
        parallel: bool = False,
        include_eos: bool = False,
        out_dim: Dim | None = None,
    ) -> None:
        self.target, self.include_eos, self.out_dim = target, include_eos, out_dim
        if isinstance(target, Tensor):
            max_steps = size(sequence_dim_of(target))
            axis = axis or (None if until_end else sequence_dim_of(target))
        elif target is not None and target.max_steps is not None:
            max_steps = target.max_steps
        if isinstance(max_steps, Tensor):
            max_steps = int(max_steps.raw_tensor.max())
        self._time_dim = axis
        self._limit = max_steps if axis is None else size(axis)
        self._is_parallel = parallel and axis is not None and not isinstance(target, BeamSearch)
        # For the modules in the body.
        self.axis = axis if self._is_parallel else single_step_dim
        self.index = 0
        self.beam: Beam | None = None
        self._normalizes_scores = False
        self._label: Tensor | None = None
        self._previous_label: Tensor | None = None
        self._lengths = rf.constant(0, dims=()) if axis is None else length(axis)
        self._ended = rf.constant(False, dims=())
        self._ends_now: Tensor | None = None
        self._state: Any = None
        self._stopped: list[tuple[int, Any]] = []
        self._stack: list[tuple[Tensor, ...]] = []
        self._frames: dict[tuple[int, Dim], tuple[Tensor, Any]] = {}

    @property
    def step(self) -> Tensor:
        """The number of the step, from 0."""
        return positions_along(self.axis) if self._is_parallel else rf.constant(self.index, dims=())

    def run(self, state: Any = None, /, **parts: Any) -> Iterator[Any]:
        """Yields the state before each step: the one object, or the parts as attributes."""
        self.carry(state, **parts)
        if self._is_parallel:
            yield self._state
            self.out_dim = self.axis
            return
        # Even an empty loop takes one step, which shows the shape of what it stacks.
        with LoopDraws() as draws:
            while True:
                draws.begin_step()
                before = self._state
                with loop_step():
                    yield before
                self._finish_step(before)
                limit = math.inf if self._limit is None else self._limit
                if self.index >= limit or self._ended.raw_tensor.all():
                    break
        self._finish()

    def carry(self, state: Any = None, /, **parts: Any) -> None:
        """Hands the state to the next step."""
        self._state = SimpleNamespace(**parts) if parts else state

    def stack(self, *values: Tensor) -> None:
        self._stack.append(values)

    def end(self, condition: Tensor, *, include_eos: bool | None = None) -> None:
        """Ends the sequences where `condition` holds. Given lengths win over it."""
        self.include_eos = self.include_eos if include_eos is None else include_eos
        if self._time_dim is None:
            earlier = False if self._ends_now is None else to_beam(self._ends_now, self.beam)
            self._ends_now = combine(to_beam(condition, self.beam), "|", earlier)

    def unstack(self, x: Tensor, *, axis: Dim | None = None) -> Tensor:
        """The current frame of a sequence. Behind its end, that is its last frame."""
        axis = axis or (self._time_dim if self._time_dim in x.dims else sequence_dim_of(x))
        if not self._is_parallel:
            return self._frame(x, axis, self.index)
        if size(axis) == size(self.axis):
            return replace_dim(x, in_dim=axis, out_dim=self.axis)
        return gather(x, indices=positions_along(self.axis), axis=axis, clip=True)

    def previous_label(self, *, initial: Tensor | float = 0) -> Tensor:
        """The target, or the choice, of the step before; in the first step, `initial`."""
        given = self.target
        if isinstance(given, Tensor):
            if self._is_parallel:
                return shift_right(self.unstack(given), axis=self.axis, initial=initial)
            time = sequence_dim_of(given)
            if self.index == 0:
                return with_dims(as_tensor(initial, given), other_dims(given, [time]))
            return self._frame(given, time, self.index - 1)
        if self._previous_label is None:
            return with_dims(as_tensor(initial, rf.constant(0, dims=())), [batch_dim])
        return self._previous_label

    def ended(self) -> Tensor:
        """Which hypotheses ended before this step."""
        if self._time_dim is None:
            return self._ended
        # As in RETURNN's layers, a hypothesis without its end takes one step more than its frames.
        return self._lengths <= self.index - (0 if self.include_eos else 1)

    def end_with(self, targets: Tensor) -> Tensor:
        """The current frame of `targets`, whose last frame is to be the loop's."""
        axis = sequence_dim_of(targets)
        if self._time_dim is None:
            self._limit = size(axis)
        return self._frame(targets, axis, self.index)

    def enter_beam(self, beam: Beam, normalizes_scores: bool, label: Tensor | None) -> None:
        self.beam, self._normalizes_scores = beam, normalizes_scores
        self._label = self._label if label is None else label

    @property
    def stacked(self) -> list[Tensor]:
        """What the steps gave to `stack`, along `out_dim`, each traced back from the final beam."""
        columns = range(len(self._stack[0]))
        if self._is_parallel:
            return [with_dims(x, [self.axis]) for x in self._stack[0]]
        beam, sources = self.beam, {}
        pointers = None if beam is None else beam.sources
        while beam is not None and beam.parent is not None:
            beam = beam.parent
            sources[beam] = pointers
            pointers = beam.sources.gather(1, pointers)

        def traced(x: Tensor) -> Tensor:
            own = next(filter(is_beam, x.dims), None)
            if own not in sources or self.beam is None:
                return x
            if isinstance(x, Untraced) and size(own) == size(self.beam):
                return replace_dim(x, in_dim=own, out_dim=self.beam)
            return pick_hypotheses(x, own, sources[own], self.beam)

        return [self._sequence([traced(step[at]) for step in self._stack]) for at in columns]

    @property
    def last(self) -> Any:
        if self._is_parallel:
            time = self.axis
            return map_state(self._state, lambda x: last_frame(with_dims(x, [time]), axis=time))
        last, lengths = self._state, to_beam(self._lengths, self.beam)
        for index, state in self._stopped:
            last = where_state(lengths != index, last, self._followed(state))
        return last

    def _sequence(self, frames: list[Tensor]) -> Tensor:
        steps = Dim(len(frames), name="steps")
        x = stack(frames, out_dim=steps)
        x = wrap_like(x.raw_tensor[: size(self.out_dim)], [self.out_dim, *x.dims[1:]], x)
        return with_dims(x, self._lengths.dims if self._time_dim is None else [])

    def _followed(self, state: Any) -> Any:
        return follow(state, self.beam)

    def _finish_step(self, before: Any) -> None:
        if self._time_dim is None and self._limit != 0:
            if self._limit is None and (self._ends_now is None or self.index == 10_000):
                raise ValueError("the loop does not end: give it targets, an axis or max_steps")
            earlier, ends_now, lengths = self._followed(
                [self._ended, self._ends_now, self._lengths]
            )
            self._ended = earlier if ends_now is None else combine(earlier, "|", ends_now)
            self._lengths = combine(lengths, "+", ~(earlier if self.include_eos else self._ended))
        if (self._lengths.raw_tensor == self.index).any():
            self._stopped.append((self.index, before))
        self._state = self._followed(self._state)
        self._previous_label, self._ends_now = self._followed(self._label), None
        self.index += 1

    def _finish(self) -> None:
        if self.beam is not None and self._normalizes_scores:
            # RETURNN's layers divide by the longest length in the whole batch.
            steps = int(self._lengths.raw_tensor.max()) + (0 if self.include_eos else 1)
            self.beam.scores = self.beam.scores / steps
        own = self._time_dim
        self.out_dim = own or stand_in(self.out_dim, dim_with_lengths("steps", self._lengths))

    def _frame(self, x: Tensor, axis: Dim, index: int) -> Tensor:
        rest = other_dims(x, [axis])
        if size(axis) == 0:
            return with_dims(as_tensor(0, x), rest)
        # Cut once, a sequence gets one gradient and not one as large as itself for each frame.
        if (id(x), axis) not in self._frames:
            self._frames[id(x), axis] = x, torch.unbind(x.raw_tensor, axis_of(x, axis))
        return wrap_like(self._frames[id(x), axis][1][min(index, size(axis) - 1)], rest, x)
