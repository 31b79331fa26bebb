"""Functions of single values, whose operands broadcast freely and may differ in dtype."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from returnn.tensor import Dim, Tensor

from .layout import aligned, union_of_dims, wrap, wrap_like


def _broadcast(*operands: Tensor | float) -> tuple[list[torch.Tensor], list[Dim]]:
    tensors = [x for x in operands if isinstance(x, Tensor)]
    dims = union_of_dims([], *(x.dims for x in tensors))
    return [aligned(x, dims) if isinstance(x, Tensor) else torch.tensor(x) for x in operands], dims


_operators = {
    "+": torch.add,
    "-": torch.sub,
    "*": torch.mul,
    "/": torch.true_divide,
    "//": torch.floor_divide,
    "%": torch.remainder,
    "**": torch.pow,
    "==": torch.eq,
    "!=": torch.ne,
    "<": torch.lt,
    "<=": torch.le,
    ">": torch.gt,
    ">=": torch.ge,
    "&": torch.logical_and,
    "|": torch.logical_or,
    "maximum": torch.maximum,
    "minimum": torch.minimum,
    "logaddexp": torch.logaddexp,
    "squared_difference": lambda a, b: torch.square(a - b),
}


def combine(a: Tensor | float, operator: str, b: Tensor | float) -> Tensor:
    """As `rf.combine_bc`, which would round a float to the dtype of an integer operand."""
    raws, dims = _broadcast(a, b)
    dense = [x for x in (a, b) if isinstance(x, Tensor) and x.sparse_dim is None]
    return wrap_like(_operators[operator](*raws), dims, *dense)


def where(condition: Tensor, when_true: Tensor | float, when_false: Tensor | float) -> Tensor:
    (test, *raws), dims = _broadcast(condition, when_true, when_false)
    tensors = [x for x in (when_true, when_false) if isinstance(x, Tensor)]
    raw = torch.where(test.bool(), *raws)
    return wrap_like(raw if tensors or raw.dtype == torch.bool else raw.float(), dims, *tensors)


def clip(
    x: Tensor, *, min: Tensor | float | None = None, max: Tensor | float | None = None
) -> Tensor:
    """A value that lies on a limit keeps its whole gradient, as in TensorFlow."""
    if max is not None:
        x = where(combine(x, ">", max), max, x)
    return x if min is None else where(combine(x, "<", min), min, x)


def map_values(x: Tensor, function: Callable[[torch.Tensor], torch.Tensor]) -> Tensor:
    raw = function(x.raw_tensor)
    return wrap_like(raw, x.dims, x) if x.sparse_dim is None else wrap(raw, x.dims)


def _clip_values_only(raw: torch.Tensor, low: float, high: float) -> torch.Tensor:
    # The second term is zero, with a slope of one.
    finite = torch.where(raw.isfinite(), raw, 0.0)
    return raw.detach().clamp(low, high) + (finite - finite.detach())


def safe_log(x: Tensor, *, eps: float = 1e-20) -> Tensor:
    """The log of `x`, or of `eps` where that is larger. The gradient passes the limit."""
    return map_values(x, lambda raw: _clip_values_only(raw, eps, math.inf).log())


def safe_exp(x: Tensor, *, eps: float = 1e-20) -> Tensor:
    """The exponential, kept between `eps` and `1 / eps`. The gradient passes the limits."""
    return map_values(x, lambda raw: _clip_values_only(raw, math.log(eps), -math.log(eps)).exp())


def leaky_relu(x: Tensor, *, alpha: float = 0.2) -> Tensor:
    return map_values(x, lambda raw: torch.nn.functional.leaky_relu(raw, alpha))


def relu6(x: Tensor) -> Tensor:
    return map_values(x, torch.nn.functional.relu6)


def softplus(x: Tensor) -> Tensor:
    return map_values(x, torch.nn.functional.softplus)


def softsign(x: Tensor) -> Tensor:
    return map_values(x, torch.nn.functional.softsign)


def sign(x: Tensor) -> Tensor:
    return map_values(x, torch.sign)


def tan(x: Tensor) -> Tensor:
    return map_values(x, torch.tan)


def erf(x: Tensor) -> Tensor:
    return map_values(x, torch.erf)


def is_nan(x: Tensor) -> Tensor:
    return map_values(x, torch.isnan)


def set_sparse_dim(x: Tensor, sparse_dim: Dim | None = None) -> Tensor:
    """Unlike `rf.set_sparse_dim`, this takes away the feature dim, which labels may not have."""
    return wrap(x.raw_tensor, x.dims, sparse_dim)
