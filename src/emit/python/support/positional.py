"""Encodings of positions and of distances."""

from __future__ import annotations

import math
from typing import Any

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor, single_step_dim

from .dims import length, size
from .elementwise import clip, combine
from .gathering import gather
from .layout import positions_along, wrap
from .parameters import matrix


def sinusoids(positions: Tensor, *, dim: Dim, endpoint: bool = True) -> Tensor:
    """Sines, then cosines. With `endpoint` the rates are those of RETURNN's old layer."""
    waves = size(dim) // 2
    decay = math.log(10000) / max(1, waves - 1 if endpoint else waves)
    rates = (torch.arange(waves, device=positions.raw_tensor.device) * -decay).double().exp()
    angles = positions.raw_tensor[..., None] * rates.float()
    raw = torch.nn.functional.pad(torch.cat([angles.sin(), angles.cos()], -1), [0, size(dim) % 2])
    return wrap(raw, [*positions.dims, dim])


def positional_encoding(
    dim: Dim, *, axis: Dim, state: rf.State | None = None, offset: Tensor | int = 0
) -> tuple[Tensor, rf.State]:
    """The sinusoids of each frame's position, on a sequence or a step."""
    start = state.position if state else rf.constant(0, dims=())
    is_step = axis == single_step_dim
    positions = start if is_step else combine(positions_along(axis), "+", start)
    position = combine(start, "+", 1 if is_step else length(axis))
    return sinusoids(combine(positions, "+", offset), dim=dim), rf.State(position=position)


def relative_positions(
    query_axis: Dim, key_axis: Dim, query_offset: Tensor | int | None = None
) -> Tensor:
    """Each key's position minus each query's. By default the last query is at the last key."""
    is_step = query_axis == single_step_dim
    if query_offset is None:
        query_offset = size(key_axis) - (1 if is_step else size(query_axis))
    keys = combine(positions_along(key_axis), "-", query_offset)
    return keys if is_step else combine(keys, "-", positions_along(query_axis))


class RelativePositionalEncoding(rf.Module):
    """A vector for each distance between a query and a key: learned, or `fixed` sinusoids."""

    def __init__(
        self, out_dim: Dim, *, clipping: int = 16, fixed: bool = False, weight_init: Any = None
    ) -> None:
        super().__init__()
        self.out_dim, self.clipping = out_dim, clipping
        self.distance_dim = Dim(2 * clipping + 1, name="distance")
        self.weight = None if fixed else matrix(self.distance_dim, out_dim, weight_init)

    def table(self) -> Tensor:
        if self.weight is not None:
            return self.weight
        return sinusoids(positions_along(self.distance_dim), dim=self.out_dim)

    def rows(self, distances: Tensor) -> Tensor:
        return clip(distances, min=-self.clipping, max=self.clipping) + self.clipping

    def __call__(
        self, *, query_axis: Dim, key_axis: Dim, query_offset: Tensor | int | None = None
    ) -> Tensor:
        rows = self.rows(relative_positions(query_axis, key_axis, query_offset))
        return gather(self.table(), indices=rows, axis=self.distance_dim)
