"""Recurrent modules other than the LSTM and the GRU. All are called alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor

from .axes import concat_padded, split
from .draws import dropout
from .elementwise import combine
from .gated_cells import cell_matrices
from .linear import Linear, project
from .parameters import initialized, matrix, parameter
from .recurrence import set_block, start_state, walk_frames


def _steady_mask(rate: float, dims: Sequence[Dim]) -> Tensor | float:
    """Dropout with one mask for all frames, and for all steps of a loop."""
    return dropout(rf.ones(dims), rate=rate, per_step=False) if rate else 1.0


class RNN(rf.Module):
    """The tanh of a linear map of the input and of the output before."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        weight_init: Any = None,
        rec_weight_init: Any = None,
        joint_init: bool = False,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim = in_dim, out_dim
        initials = weight_init, rec_weight_init, joint_init
        self.ff_weight, self.rec_weight = cell_matrices(in_dim, out_dim, out_dim, *initials)
        self.bias = parameter([out_dim])

    def __call__(
        self, x: Tensor, *, axis: Dim, state: rf.State | None = None, direction: int = 1
    ) -> tuple[Tensor, rf.State]:
        def step(frame: Tensor, prev: rf.State) -> tuple[Tensor, rf.State]:
            h = rf.tanh(frame + project(prev.h, self.rec_weight, self.out_dim))
            return h, rf.State(h=h)

        x = project(x, self.ff_weight, self.in_dim, self.bias)
        x, state = start_state(x, [axis, self.out_dim], {"h": [self.out_dim]}, state)
        return walk_frames(x, state, step, axis, direction)


class RecurrentHighway(rf.Module):
    """Each step runs `depth` layers, whose features are the candidate, then the transform gate."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        depth: int = 5,
        dropout: float = 0,
        transform_bias_init: float = 0,
        weight_init: Any = None,
        rec_weight_init: Any = None,
    ) -> None:
        super().__init__()
        self.out_dim, self.dropout = out_dim, dropout
        both_dim = Dim(2 * out_dim.dimension, name="both")
        self.input = Linear(in_dim, both_dim, weight_init=weight_init)
        set_block(self.input.bias, 2, 1, transform_bias_init)
        initial = weight_init if rec_weight_init is None else rec_weight_init
        self.layers = rf.ModuleList(
            Linear(out_dim, both_dim, bias=False, weight_init=initial) for _ in range(depth)
        )

    def __call__(
        self, x: Tensor, *, axis: Dim, state: rf.State | None = None, direction: int = 1
    ) -> tuple[Tensor, rf.State]:
        both_dim = self.input.out_dim
        x, state = start_state(self.input(x), [axis, both_dim], {"h": [self.out_dim]}, state)
        mask = _steady_mask(self.dropout, state.h.dims)

        def step(frame: Tensor, prev: rf.State) -> tuple[Tensor, rf.State]:
            h = prev.h
            for depth, layer in enumerate(self.layers):
                both = layer(h * mask) + (frame if depth == 0 else 0)
                candidate, gate = split(both, axis=both_dim, out_dims=[self.out_dim] * 2)
                h = h + rf.sigmoid(gate) * (rf.tanh(candidate) - h)
            return h, rf.State(h=h)

        return walk_frames(x, state, step, axis, direction)


class LayerNormLSTM(rf.Module):
    """
    `gate_norm` normalises the input's and the state's share "separate"ly, their sum "joined",
    each gate by itself ("per_gate"), or "none". The gates are input, candidate, forget, output.
    """

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        gate_norm: str = "separate",
        cell_norm: bool | str = True,
        output_norm: bool = False,
        epsilon: float = 1e-12,
        candidate_dropout: float = 0,
        state_dropout: float = 0,
        scale_init: float = 1,
        bias_init: float = 0,
        forget_bias_init: float = 0,
        weight_init: Any = None,
        rec_weight_init: Any = None,
        joint_init: bool = False,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim = in_dim, out_dim
        self.gates_dim = gates_dim = Dim(4 * out_dim.dimension, name="gates")
        self.dropouts = candidate_dropout, state_dropout
        self.shows_raw_cell = cell_norm == "state"
        initials = weight_init, rec_weight_init, joint_init
        self.ff_weight, self.rec_weight = cell_matrices(in_dim, out_dim, gates_dim, *initials)

        def norm(is_wanted: Any, dim: Dim, shift: float | None = 0) -> Any:
            if not is_wanted:
                return rf.identity
            made = rf.LayerNorm(dim, eps=epsilon, with_bias=shift is not None)
            biases = {} if shift is None else {"bias": bias_init + shift}
            return initialized(made, scale=scale_init, **biases)

        self.input_norm = norm(gate_norm == "separate", gates_dim, forget_bias_init)
        self.recurrent_norm = norm(gate_norm == "separate", gates_dim, None)
        self.joined_norm = norm(gate_norm == "joined", gates_dim, forget_bias_init)
        self.gate_norms = rf.ModuleList(
            norm(gate_norm == "per_gate", out_dim, shift) for shift in (0, 0, forget_bias_init, 0)
        )
        self.cell_norm, self.output_norm = norm(cell_norm, out_dim), norm(output_norm, out_dim)
        self.bias = parameter([gates_dim]) if gate_norm == "none" else None
        if self.bias is not None:
            set_block(self.bias, 4, 2, forget_bias_init)

    def __call__(
        self, x: Tensor, *, axis: Dim, state: rf.State | None = None, direction: int = 1
    ) -> tuple[Tensor, rf.State]:
        x = self.input_norm(project(x, self.ff_weight, self.in_dim, self.bias))
        shapes = {"h": [self.out_dim], "c": [self.out_dim]}
        x, state = start_state(x, [axis, self.gates_dim], shapes, state)
        candidate_mask, state_mask = (_steady_mask(rate, state.h.dims) for rate in self.dropouts)

        def step(frame: Tensor, prev: rf.State) -> tuple[Tensor, rf.State]:
            recalled = project(prev.h * state_mask, self.rec_weight, self.out_dim)
            sums = self.joined_norm(frame + self.recurrent_norm(recalled))
            gates = split(sums, axis=self.gates_dim, out_dims=[self.out_dim] * 4)
            write, new, keep, show = (norm(gates[at]) for at, norm in enumerate(self.gate_norms))
            raw = rf.sigmoid(keep) * prev.c + rf.sigmoid(write) * rf.tanh(new) * candidate_mask
            c = self.cell_norm(raw)
            h = self.output_norm(rf.sigmoid(show) * rf.tanh(raw if self.shows_raw_cell else c))
            return h, rf.State(h=h, c=c)

        return walk_frames(x, state, step, axis, direction)


class TwoDLSTM(rf.Module):
    """An LSTM over the grid of a source and a target. Each cell reads its neighbours along both."""

    def __init__(
        self,
        source_dim: Dim,
        target_dim: Dim,
        out_dim: Dim,
        *,
        weight_init: Any = None,
        joint_init: bool = False,
    ) -> None:
        super().__init__()
        self.source_dim, self.target_dim, self.out_dim = source_dim, target_dim, out_dim
        self.gates_dim = Dim(5 * out_dim.dimension, name="gates")
        self.source_weight, self.target_weight = cell_matrices(
            source_dim, target_dim, self.gates_dim, weight_init, None, joint_init
        )
        self.source_rec_weight = matrix(out_dim, self.gates_dim, weight_init)
        self.target_rec_weight = matrix(out_dim, self.gates_dim, weight_init)

    def __call__(
        self,
        source: Tensor,
        target: Tensor,
        *,
        axis: Dim,
        source_axis: Dim,
        state: rf.State | None = None,
    ) -> tuple[Tensor, rf.State]:
        """`axis` is the target's. The output has both axes, and the state is its last row."""
        from_source = project(source, self.source_weight, self.source_dim)

        def step(frame: Tensor, above: rf.State) -> tuple[Tensor, rf.State]:
            from_above = project(above.h, self.target_rec_weight, self.out_dim)
            h, c = self._row(combine(from_source, "+", frame + from_above), above.c, source_axis)
            return h, rf.State(h=h, c=c)

        x = project(target, self.target_weight, self.target_dim)
        shapes = {"h": [source_axis, self.out_dim], "c": [source_axis, self.out_dim]}
        x, state = start_state(x, [axis, self.gates_dim], shapes, state)
        return walk_frames(x, state, step, axis, 1)

    def _row(self, sums: Tensor, cells_above: Tensor, axis: Dim) -> list[Tensor]:
        x, input_dim = concat_padded((sums, self.gates_dim), (cells_above, self.out_dim))
        pair_dim = self.out_dim + self.out_dim

        def step(frame: Tensor, left: rf.State) -> tuple[Tensor, rf.State]:
            sums, above = split(frame, axis=input_dim, out_dims=[self.gates_dim, self.out_dim])
            sums = sums + project(left.h, self.source_rec_weight, self.out_dim)
            gates = split(sums, axis=self.gates_dim, out_dims=[self.out_dim] * 5)
            write, keep, mix, show = map(rf.sigmoid, gates[:4])
            c = write * rf.tanh(gates[4]) + keep * (left.c + mix * (above - left.c))
            h = show * rf.tanh(c)
            return concat_padded((h, self.out_dim), (c, self.out_dim))[0], rf.State(h=h, c=c)

        shapes = {"h": [self.out_dim], "c": [self.out_dim]}
        pairs, _ = walk_frames(*start_state(x, [axis, input_dim], shapes, None), step, axis, 1)
        return split(pairs, axis=pair_dim, out_dims=[self.out_dim] * 2)
