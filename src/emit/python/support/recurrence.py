"""Running a cell over the frames of a sequence, or on one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor, single_step_dim

from .axes import stack
from .dims import length, size
from .draws import LoopDraws
from .elementwise import map_values
from .frames import reverse
from .gathering import one_hot
from .layout import (
    aligned,
    axis_of,
    expanded,
    other_dims,
    union_of_dims,
    with_dims,
    wrap,
    wrap_like,
)
from .masking import mask_padding
from .parameters import first_values
from .states import where_state

_Cell = TypeVar("_Cell", bound=rf.LSTM)


def start_state(
    x: Tensor, own_dims: Sequence[Dim], shapes: Mapping[str, Sequence[Dim]], given: rf.State | None
) -> tuple[Tensor, rf.State]:
    """`x` and the state, with zeros for what it lacks, both over all the dims that they share."""
    parts = {key: (given or {}).get(key, rf.zeros(dims)) for key, dims in shapes.items()}
    rest = union_of_dims(
        [dim for dim in x.dims if dim not in own_dims],
        *([dim for dim in parts[key].dims if dim not in dims] for key, dims in shapes.items()),
        *(length(dim).dims for dim in own_dims if dim in x.dims),
    )
    state = {key: with_dims(parts[key], [*rest, *dims]) for key, dims in shapes.items()}
    return with_dims(x, rest), rf.State(state)


def walk_frames(
    x: Tensor,
    state: rf.State,
    step: Callable[[Tensor, rf.State], tuple[Tensor, rf.State]],
    axis: Dim,
    direction: int,
) -> tuple[Tensor, rf.State]:
    """Gives the outputs, zero on padding, and the state after each sequence's last frame."""
    if axis == single_step_dim:
        return step(x, state)
    lengths, rest = length(axis), other_dims(x, [axis])
    frames = x.raw_tensor.unbind(axis_of(x, axis))
    if not frames:
        return with_dims(state.h, [axis]), state
    shortest = int(lengths.raw_tensor.min())
    outputs = []
    with LoopDraws() as draws:
        for at in range(size(axis))[::direction]:
            draws.begin_step()
            output, after = step(wrap_like(frames[at], rest, x), state)
            state = after if at < shortest else where_state(lengths > at, after, state)
            outputs.append(output)
    return mask_padding(stack(outputs[::direction], out_dim=axis), axis=axis), state


def run_lstm(
    lstm: rf.LSTM, x: Tensor, *, axis: Dim, state: rf.State | None = None, direction: int = 1
) -> tuple[Tensor, rf.State]:
    """Calls an `rf.LSTM` in either direction. The state is zeros where none is given."""
    if lstm.in_dim not in x.dims:
        x = one_hot(x, dim=lstm.in_dim)
    shapes = {"h": [lstm.out_dim], "c": [lstm.out_dim]}
    x, state = start_state(x, [axis, lstm.in_dim], shapes, state)
    lengths = None if axis == single_step_dim else length(axis).raw_tensor
    # PyTorch takes no empty sequence, and no padding behind the longest one.
    if lengths is None or lengths.min() == 0 or lengths.max() < size(axis):
        return walk_frames(x, state, lambda *given: _lstm_step(lstm, *given), axis, direction)
    y, state = lstm(x if direction > 0 else reverse(x, axis=axis), state=state, spatial_dim=axis)
    return y if direction > 0 else reverse(y, axis=axis), state


def _lstm_step(lstm: rf.LSTM, x: Tensor, state: rf.State) -> tuple[Tensor, rf.State]:
    """`rf.LSTM` would pack the one frame as a sequence, which takes longer than the step."""
    rest = other_dims(x, [lstm.in_dim])
    dims = [*rest, lstm.out_dim]
    frame = aligned(x, [*rest, lstm.in_dim]).reshape(-1, size(lstm.in_dim))
    before = [expanded(state[key], dims).reshape(-1, size(lstm.out_dim)) for key in "hc"]
    weights = [lstm.ff_weight, lstm.rec_weight] + ([] if lstm.bias is None else [lstm.bias])
    after = torch.lstm_cell(frame, before, *(weight.raw_tensor for weight in weights))
    h, c = (wrap(raw.reshape([*map(size, dims)]), dims) for raw in after)
    return h, rf.State(h=h, c=c)


def first_matrices(
    heights: Sequence[Dim], width: Dim, weight_init: Any, rec_weight_init: Any, joint_init: bool
) -> list[torch.Tensor]:
    """For a cell's input and state. TensorFlow's cells draw the two as one matrix."""
    rows = [dim.dimension for dim in heights]
    if joint_init:
        return list(first_values(weight_init, sum(rows), width.dimension).split(rows))
    initials = [weight_init, weight_init if rec_weight_init is None else rec_weight_init]
    return [first_values(initials[at], rows[at], width.dimension) for at in range(2)]


def set_block(bias: rf.Parameter, blocks: int, block: int, value: float) -> None:
    """Makes a bias zero but for one of its blocks."""
    on_block = torch.eye(blocks)[block].repeat_interleave(size(bias.dims[0]) // blocks) * value
    bias.initial = map_values(bias, lambda _: on_block)


def init_lstm(
    lstm: _Cell,
    *,
    weight_init: Any = None,
    rec_weight_init: Any = None,
    joint_init: bool = False,
    bias_init: Any = None,
    forget_bias_init: float = 0,
    forget_bias: float = 0,
) -> _Cell:
    """Sets the first values. `forget_bias` is a part of the bias that weight decay leaves alone."""
    gates_dim, heights = lstm.ff_weight.dims[0], [lstm.in_dim, lstm.out_dim]
    on_input, on_state = first_matrices(
        heights, gates_dim, weight_init, rec_weight_init, joint_init
    )
    lstm.ff_weight.initial = wrap(on_input.T, lstm.ff_weight.dims)
    lstm.rec_weight.initial = wrap(on_state.T, lstm.rec_weight.dims)
    if lstm.bias is not None:
        if forget_bias:
            set_block(lstm.bias, 4, 1, forget_bias)
            lstm.bias.offset = lstm.bias.raw_tensor.detach().clone()
        set_block(lstm.bias, 4, 1, forget_bias_init or forget_bias)
        if bias_init is not None:
            lstm.bias.initial = bias_init
    return lstm
