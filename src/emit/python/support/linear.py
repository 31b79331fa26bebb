"""Linear maps that `rf.Linear` and `rf.Embedding` cannot be."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor

from .axes import replace_dim, split
from .elementwise import combine
from .gathering import gather
from .layout import feature_dim_of
from .parameters import Shared, matrix


def project(x: Tensor, weight: Tensor, in_dim: Dim, bias: Tensor | None = None) -> Tensor:
    """`x` times a matrix. Labels stand for one-hot vectors, so they pick rows."""
    if in_dim in x.dims and x.sparse_dim is None:
        y = rf.matmul(x if "float" in x.dtype else rf.cast(x, weight.dtype), weight, reduce=in_dim)
    else:
        y = gather(weight, indices=x, axis=in_dim)
    y.feature_dim_axis = len(y.dims) - 1
    return y if bias is None else y + bias


class Linear(Shared):
    """Takes labels too, and may share another module's weight or bias."""

    def __init__(
        self,
        in_dim: Dim,
        out_dim: Dim,
        *,
        weight: rf.Parameter | None = None,
        bias: bool | rf.Parameter = True,
        weight_init: Any = None,
        bias_init: Any = None,
        transposed: bool = False,
    ) -> None:
        super().__init__()
        self.in_dim, self.out_dim, self.transposed = in_dim, out_dim, transposed
        if weight is None:
            self.weight = matrix(in_dim, out_dim, weight_init)
        else:
            self.borrow(weight=weight)
        self.make_bias(out_dim, bias, bias_init)

    def __call__(self, x: Tensor) -> Tensor:
        if not self.transposed:
            return project(x, self.weight, self.in_dim, self.bias)
        rows = Dim(self.in_dim.dimension, name="rows")
        y = project(x, replace_dim(self.weight, in_dim=self.in_dim, out_dim=rows), self.in_dim)
        y = replace_dim(y, in_dim=rows, out_dim=self.out_dim)
        return y if self.bias is None else y + self.bias


class Embedding(Linear):
    """As `rf.Embedding`, but it may have a bias, or share another module's weight."""

    def __init__(self, in_dim: Dim, out_dim: Dim, **options: Any) -> None:
        super().__init__(in_dim, out_dim, **{"bias": False, **options})


def gating(
    x: Tensor,
    *,
    axis: Dim | None = None,
    activation: Callable[[Tensor], Tensor] = rf.identity,
    gate_activation: Callable[[Tensor], Tensor] = rf.sigmoid,
    out_dim: Dim | None = None,
) -> Tensor:
    """A gated linear unit: the first half of the features times the sigmoid of the second."""
    axis = axis or feature_dim_of(x)
    values, gates = split(x, axis=axis, out_dims=[out_dim or axis // 2] * 2)
    return combine(activation(values), "*", gate_activation(gates))
