"""First values of parameters, and what training does to them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .layout import wrap

_Module = TypeVar("_Module")


class _Drawn(rf.init.ParamInit):
    def __init__(self, fill: Callable[[torch.Tensor], torch.Tensor]) -> None:
        self.fill = fill

    def __call__(self, dims: Sequence[Dim], dtype: str, **_kwargs: Any) -> Tensor:
        return wrap(self.fill(torch.empty([dim.dimension for dim in dims])), dims)


def _draw_like(raw: torch.Tensor, **how: Any) -> torch.Tensor:
    return rf.random([Dim(size) for size in raw.shape], device="cpu", **how).raw_tensor


def uniform_init(*, min: float = 0, max: float = 1) -> rf.init.ParamInit:
    return _Drawn(lambda raw: _draw_like(raw, distribution="uniform", minval=min, maxval=max))


def normal_init(
    *, mean: float = 0, stddev: float = 1, truncated: bool = False
) -> rf.init.ParamInit:
    """With `truncated`, values beyond two standard deviations are drawn again."""
    kind = "truncated_normal" if truncated else "normal"
    return _Drawn(lambda raw: _draw_like(raw, distribution=kind, mean=mean, stddev=stddev))


def orthogonal_init(*, gain: float = 1) -> rf.init.ParamInit:
    """A matrix over the last dim and all others, whose shorter side is orthonormal."""
    orthogonal = torch.nn.init.orthogonal_
    return _Drawn(lambda raw: orthogonal(raw.view(-1, raw.shape[-1]), gain).view(raw.shape))


def first_values(initial: Any, *shape: int) -> torch.Tensor:
    """Draws for a parameter whose last two sizes are its input and output, as in TensorFlow."""
    initial = rf.init.Glorot() if initial is None else initial
    if not isinstance(initial, rf.init.ParamInit):
        raw = torch.as_tensor(initial, dtype=torch.float32)
        return raw.reshape(shape) if raw.ndim else raw.expand(shape)
    if len(shape) < 3 or isinstance(initial, _Drawn):
        return initial([Dim(each) for each in shape], "float32", device="cpu").raw_tensor
    # RETURNN's frontend finds the fans in a filter over output, input and positions.
    dims = [Dim(shape[-1]), Dim(shape[-2]), Dim(math.prod(shape[:-2]))]
    return initial(dims, "float32", device="cpu").raw_tensor.permute(2, 1, 0).reshape(shape)


def parameter(dims: Sequence[Dim], *, initial: Any = None, taps_last: bool = False) -> rf.Parameter:
    """Its first values are zeros, or else drawn as `first_values` does."""
    order = [*range(2, len(dims)), 1, 0] if taps_last else list(range(len(dims)))

    def fill(_: object = None) -> torch.Tensor:
        raw = first_values(0 if initial is None else initial, *(dims[at].dimension for at in order))
        return raw.permute([order.index(at) for at in range(len(dims))])

    is_random = isinstance(initial, rf.init.ParamInit)
    return rf.Parameter(dims, initial=_Drawn(fill) if is_random else wrap(fill(), dims))


def matrix(in_dim: Dim, out_dim: Dim, initial: Any = None) -> rf.Parameter:
    dims = [rf.dim_match_priority_when_needed(in_dim, out_dim), out_dim]
    return parameter(dims, initial=rf.init.Glorot() if initial is None else initial)


def initialized(module: _Module, **initial: Any) -> _Module:
    """Sets the first values of some of the module's parameters, and returns it."""
    for name, value in initial.items():
        getattr(module, name).initial = value
    return module


def adjust(*owners: rf.Module | rf.Parameter, **settings: Any) -> None:
    """Sets `weight_decay`, `trainable`, `noise` or `dropout` on all their parameters."""
    for owner in owners:
        for param in [owner] if isinstance(owner, rf.Parameter) else owner.parameters():
            for name, value in settings.items():
                setattr(param, name, value)


class Shared(rf.Module):
    """Uses parameters and modules of others, which a checkpoint then lists only once."""

    def borrow(self, **parts: Any) -> None:
        self.borrowed: dict[str, Any] = {**vars(self).get("borrowed", {}), **parts}

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("borrowed", {}):
            raise AttributeError(f"{self} has no attribute {name!r}")
        return self.borrowed[name]

    def make_bias(self, dim: Dim, bias: bool | rf.Parameter, initial: Any) -> None:
        if isinstance(bias, rf.Parameter):
            self.borrow(bias=bias)
        else:
            self.bias = parameter([dim], initial=initial) if bias else None
