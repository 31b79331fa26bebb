"""Attention with what `returnn.frontend` lacks: key shifts, masked steps and a mask value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .axes import merge_dims, replace_dim, split_dims
from .dims import size
from .draws import dropout
from .elementwise import combine, where
from .history import extend_history
from .layout import aligned, expanded, other_dims, positions_along, wrap
from .linear import Linear
from .masking import mask_padding
from .parameters import matrix
from .positional import RelativePositionalEncoding, relative_positions, sinusoids
from .reduction import dot, softmax


def _dropped(x: Tensor, rate: float, axis: Any, per_step: bool | None) -> Tensor:
    return dropout(x, rate=rate, axis=axis, per_step=per_step)


def dot_attention(
    query: Tensor,
    keys: Tensor,
    values: Tensor,
    *,
    key_dim: Dim,
    axis: Dim,
    scale: float | None = None,
    bias: Tensor | None = None,
    mask: Tensor | None = None,
    mask_value: float = -math.inf,
    dropout: float = 0,
    dropout_axis: Dim | Sequence[Dim] | None = None,
    dropout_per_step: bool | None = None,
) -> Tensor:
    """`bias` is added to the scaled energies, and `mask_value` is that of keys that are hidden."""
    energy = dot(query * (size(key_dim) ** -0.5 if scale is None else scale), keys, reduce=key_dim)
    if bias is not None:
        energy = combine(energy, "+", bias)
    if mask is not None:
        energy = where(mask, energy, mask_value)
    energy = mask_padding(energy, axis=axis, value=mask_value)
    weights = softmax(energy, axis=axis, mask_padding=False)
    weights = _dropped(weights, dropout, dropout_axis, dropout_per_step)
    return dot(weights, values, reduce=axis, mask_padding=False)


def _energies_by_distance(
    query: Tensor, table: Tensor, key_dim: Dim, rows: Tensor, axis: Dim
) -> Tensor:
    """Compares each query with the table's rows along `axis`, and picks one for each key."""
    energies = dot(query * size(key_dim) ** -0.5, table, reduce=key_dim)
    rest = other_dims(energies, [axis])
    (key_axis,) = (dim for dim in rows.dims if dim not in rest)
    places = aligned(rows, [*rest, key_axis]).long().expand([*map(size, rest), -1])
    return wrap(torch.gather(expanded(energies, [*rest, axis]), -1, places), [*rest, key_axis])


def _attend(
    module: rf.SelfAttentionBase,
    query: Tensor,
    frames: dict[str, Tensor],
    axes: tuple[Dim, Dim],
    key_shift: RelativePositionalEncoding | None = None,
    bias: Tensor | None = None,
) -> Tensor:
    key_dim = module.key_dim_per_head
    if key_shift is not None:
        table = replace_dim(key_shift.table(), in_dim=key_shift.out_dim, out_dim=key_dim)
        rows = key_shift.rows(relative_positions(*axes))
        bias = _energies_by_distance(query, table, key_dim, rows, key_shift.distance_dim)
    heads = dot_attention(
        query,
        frames["k"],
        frames["v"],
        key_dim=key_dim,
        axis=axes[1],
        bias=bias,
        mask=frames.get("valid"),
        mask_value=getattr(module, "mask_value", -math.inf),
        dropout=module.att_dropout,
        dropout_axis=axes[1] if module.att_dropout_broadcast else None,
        dropout_per_step=not module.att_dropout_broadcast,
    )
    dims = [module.num_heads, module.value_dim_per_head]
    y, _ = merge_dims(heads, dims=dims, out_dim=module.value_dim_total)
    return y if module.proj is None else module.proj(y)


def _as_keys(k: Tensor, v: Tensor, axis: Dim) -> tuple[dict[str, Tensor], Dim]:
    key_axis = Dim(axis.dimension, name=f"{axis.name}:keys")
    k, v = (replace_dim(x, in_dim=axis, out_dim=key_axis) for x in (k, v))
    return {"k": k, "v": v}, key_axis


def self_attend(
    module: rf.SelfAttentionBase,
    x: Tensor,
    *,
    axis: Dim,
    key_shift: RelativePositionalEncoding | None = None,
) -> Tensor:
    """Calls an `rf.SelfAttention`. `key_shift` adds a vector for each distance to the keys."""
    query, k, v = module.forward_qkv(x)
    frames, key_axis = _as_keys(k, v, axis)
    return _attend(module, query, frames, (axis, key_axis), key_shift)


class SelfAttention(rf.SelfAttentionBase):
    """`mask_value` is the energy of the frames that must not be seen."""

    def __init__(
        self,
        in_dim: Dim,
        *,
        num_heads: int | Dim,
        key_dim: Dim | None = None,
        value_dim: Dim | None = None,
        out_dim: Dim | None = None,
        bias: bool = True,
        attention_dropout: float = 0,
        broadcast_dropout: bool = False,
        mask_value: float = -math.inf,
        weight_init: Any = None,
    ) -> None:
        super().__init__(
            in_dim,
            out_dim,
            key_dim_total=key_dim or in_dim,
            value_dim_total=value_dim or in_dim,
            num_heads=num_heads,
            with_bias=bias,
            att_dropout=attention_dropout,
            att_dropout_broadcast=broadcast_dropout,
        )
        self.mask_value = mask_value
        for linear in (self.qkv, self.proj):
            if linear is not None and weight_init is not None:
                linear.weight.initial = weight_init

    __call__ = self_attend


class CausalSelfAttention(SelfAttention):
    """Has the parameters of `rf.CausalSelfAttention`. Its state may start empty, and skip steps."""

    def __call__(
        self,
        x: Tensor,
        *,
        axis: Dim,
        state: rf.State | None = None,
        key_shift: RelativePositionalEncoding | None = None,
        forget: bool = False,
    ) -> tuple[Tensor, rf.State]:
        """On a sequence or a step. With `forget`, the new state holds only this call's frames."""
        query, k, v = self.forward_qkv(x)
        frames, key_axis, state = extend_history({"k": k, "v": v}, axis, state)
        y = _attend(self, query, frames, (axis, key_axis), key_shift)
        return y, extend_history({"k": k, "v": v}, axis, None)[2] if forget else state


class RelPosSelfAttention(SelfAttention):
    """Compares queries with contents and with distances, key minus query, as in Transformer-XL."""

    def __init__(
        self, in_dim: Dim, *, endpoint: bool = True, weight_init: Any = None, **options: Any
    ) -> None:
        super().__init__(in_dim, weight_init=weight_init, **options)
        self.endpoint = endpoint
        keys_dim = Dim(self.key_dim_total.dimension, name="keys")
        self.positions = Linear(in_dim, keys_dim, bias=False, weight_init=weight_init)
        self.content_bias = matrix(self.num_heads, self.key_dim_per_head, weight_init)
        self.position_bias = matrix(self.num_heads, self.key_dim_per_head, weight_init)

    def __call__(self, x: Tensor, *, axis: Dim) -> Tensor:  # type: ignore[override]
        query, k, v = self.forward_qkv(x)
        frames, key_axis = _as_keys(k, v, axis)
        farthest, key_dim = size(axis) - 1, self.key_dim_per_head
        distance_dim = Dim(2 * farthest + 1, name="distance")
        distances = positions_along(distance_dim) - farthest
        table = self.positions(sinusoids(distances, dim=self.in_dim, endpoint=self.endpoint))
        table = split_dims(table, axis=self.positions.out_dim, dims=[self.num_heads, key_dim])
        rows = relative_positions(axis, key_axis) + farthest
        bias = _energies_by_distance(query + self.position_bias, table, key_dim, rows, distance_dim)
        return _attend(self, query + self.content_bias, frames, (axis, key_axis), bias=bias)
