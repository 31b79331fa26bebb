"""LSTMs and GRUs that `rf.LSTM` cannot be."""

from __future__ import annotations

from typing import Any

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor

from .axes import concat_padded, split
from .draws import dropout, is_training, weight_dropout
from .elementwise import clip
from .linear import project
from .parameters import Shared, matrix, parameter
from .recurrence import first_matrices, init_lstm, start_state, walk_frames


def cell_matrices(
    in_dim: Dim,
    state_dim: Dim,
    gates_dim: Dim,
    weight_init: Any = None,
    rec_weight_init: Any = None,
    joint_init: bool = False,
) -> list[rf.Parameter]:
    """A cell's weights on its input and on its state."""
    heights = [in_dim, state_dim]
    raws = first_matrices(heights, gates_dim, weight_init, rec_weight_init, joint_init)
    return [matrix(heights[at], gates_dim, raws[at]) for at in range(2)]


class LSTM(Shared):
    """Has the parameters of `rf.LSTM`, and may have peepholes and a projection from `cell_dim`."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        bias: bool = True,
        peepholes: bool = False,
        cell_clip: float = 0,
        cell_dim: Dim | None = None,
        rec_weight_dropout: float = 0,
        cell_zoneout: float = 0,
        output_zoneout: float = 0,
        use_zoneout_output: bool = True,
        weight_init: Any = None,
        rec_weight_init: Any = None,
        joint_init: bool = False,
        bias_init: Any = None,
        peephole_init: Any = None,
        forget_bias_init: float = 0,
        forget_bias: float = 0,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim, self.cell_dim = in_dim, out_dim, cell_dim or out_dim
        self.cell_clip, self.rec_weight_dropout = cell_clip, rec_weight_dropout
        self.cell_zoneout, self.output_zoneout = cell_zoneout, output_zoneout
        self.use_zoneout_output = use_zoneout_output
        self.gates_dim = Dim(4 * self.cell_dim.dimension, name="gates")
        self.ff_weight = rf.Parameter([self.gates_dim, in_dim])
        self.rec_weight = rf.Parameter([self.gates_dim, out_dim])
        self.make_bias(self.gates_dim, bias, 0)
        self.input_peephole, self.forget_peephole, self.output_peephole = (
            parameter([self.cell_dim], initial=peephole_init) if peepholes else None
            for _ in range(3)
        )
        self.projection = matrix(cell_dim, out_dim, weight_init) if cell_dim else None
        init_lstm(
            self,
            weight_init=weight_init,
            rec_weight_init=rec_weight_init,
            joint_init=joint_init,
            bias_init=bias_init,
            forget_bias_init=forget_bias_init,
            forget_bias=forget_bias,
        )

    def __call__(
        self, x: Tensor, *, axis: Dim, state: rf.State | None = None, direction: int = 1
    ) -> tuple[Tensor, rf.State]:
        rec_weight = weight_dropout(self.rec_weight, self.rec_weight_dropout)

        def gate(total: Tensor, peephole: Tensor | None, cell: Tensor) -> Tensor:
            return rf.sigmoid(total if peephole is None else total + cell * peephole)

        def step(frame: Tensor, prev: rf.State) -> tuple[Tensor, rf.State]:
            sums = frame + project(prev.h, rec_weight, self.out_dim)
            write, keep, new, show = split(sums, axis=self.gates_dim, out_dims=[self.cell_dim] * 4)
            c = gate(keep, self.forget_peephole, prev.c) * prev.c
            c = c + gate(write, self.input_peephole, prev.c) * rf.tanh(new)
            if self.cell_clip:
                c = clip(c, min=-self.cell_clip, max=self.cell_clip)
            output = gate(show, self.output_peephole, c) * rf.tanh(c)
            if self.projection is not None:
                output = project(output, self.projection, self.cell_dim)
            h = _zoneout(prev.h, output, self.output_zoneout)
            after = rf.State(h=h, c=_zoneout(prev.c, c, self.cell_zoneout))
            return h if self.use_zoneout_output else output, after

        x = project(x, self.ff_weight, self.in_dim, self.bias)
        shapes = {"h": [self.out_dim], "c": [self.cell_dim]}
        x, state = start_state(x, [axis, self.gates_dim], shapes, state)
        return walk_frames(x, state, step, axis, direction)


def _zoneout(prev: Tensor, new: Tensor, rate: float) -> Tensor:
    """In training each value may stay as it was; otherwise it moves by the expectation."""
    if not rate:
        return new
    change = dropout(new - prev, rate=rate, per_step=True) if is_training() else new - prev
    return prev + change * (1 - rate)


class GRU(Shared):
    """As in TensorFlow, the reset gate applies before the candidate's matrix."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        bias: bool = True,
        rec_weight_dropout: float = 0,
        weight_init: Any = None,
        rec_weight_init: Any = None,
        joint_init: bool = False,
        bias_init: Any = None,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim, self.rec_weight_dropout = in_dim, out_dim, rec_weight_dropout
        self.gates_dim = Dim(2 * out_dim.dimension, name="gates")
        initials = weight_init, rec_weight_init, joint_init
        self.ff_weight, self.rec_weight = cell_matrices(in_dim, out_dim, self.gates_dim, *initials)
        self.make_bias(self.gates_dim, bias, 1 if bias_init is None else bias_init)
        candidate_weights = cell_matrices(in_dim, out_dim, out_dim, *initials)
        self.candidate_ff_weight, self.candidate_rec_weight = candidate_weights
        self.candidate_bias = parameter([out_dim], initial=bias_init) if bias else None

    def __call__(
        self, x: Tensor, *, axis: Dim, state: rf.State | None = None, direction: int = 1
    ) -> tuple[Tensor, rf.State]:
        rec_weight = weight_dropout(self.rec_weight, self.rec_weight_dropout)
        x, input_dim = concat_padded(
            (project(x, self.ff_weight, self.in_dim, self.bias), self.gates_dim),
            (project(x, self.candidate_ff_weight, self.in_dim, self.candidate_bias), self.out_dim),
        )

        def step(frame: Tensor, prev: rf.State) -> tuple[Tensor, rf.State]:
            sums, proposed = split(frame, axis=input_dim, out_dims=[self.gates_dim, self.out_dim])
            gates = rf.sigmoid(sums + project(prev.h, rec_weight, self.out_dim))
            reset, update = split(gates, axis=self.gates_dim, out_dims=[self.out_dim] * 2)
            new = rf.tanh(
                proposed + project(reset * prev.h, self.candidate_rec_weight, self.out_dim)
            )
            h = new + (prev.h - new) * update
            return h, rf.State(h=h)

        x, state = start_state(x, [axis, input_dim], {"h": [self.out_dim]}, state)
        return walk_frames(x, state, step, axis, direction)
