"""From tensors with dims to PyTorch's, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import is_batch, is_beam, size


def wrap(raw: torch.Tensor, dims: Sequence[Dim], sparse_dim: Dim | None = None) -> Tensor:
    """The last static dim of a tensor that holds no labels becomes its feature dim."""
    dtype = str(raw.dtype).replace("torch.", "")
    sparse_dim = sparse_dim if "int" in dtype else None
    static = [axis for axis, dim in enumerate(dims) if dim.is_static() and not is_beam(dim)]
    feature = static[-1] if static and sparse_dim is None else None
    return Tensor(
        "value", dims, dtype, sparse_dim=sparse_dim, feature_dim_axis=feature, raw_tensor=raw
    )


def wrap_like(raw: torch.Tensor, dims: Sequence[Dim], *sources: Tensor) -> Tensor:
    """Takes over the sparse dim or the feature dim of the first source that has one."""
    labels = next((x.sparse_dim for x in sources if x.sparse_dim is not None), None)
    result = wrap(raw, dims, labels)
    features = [x.feature_dim for x in sources if x.feature_dim in dims]
    if features and result.sparse_dim is None and list(dims).count(features[0]) == 1:
        result.feature_dim = features[0]
    return result


def as_tensor(value: Tensor | float, like: Tensor) -> Tensor:
    """A constant in the dtype of `like`, or the tensor that was given."""
    if isinstance(value, Tensor):
        return value
    return wrap(like.raw_tensor.new_full((), value), (), like.sparse_dim)


def axis_of(x: Tensor, dim: Dim) -> int:
    """Where a tensor has a dim twice, this is the one with the higher match priority."""
    axes = [axis for axis, own in enumerate(x.dims) if own == dim]
    if not axes:
        raise ValueError(f"{x} has no dim {dim}")
    return max(axes, key=lambda axis: x.dims[axis].match_priority)


def other_dims(x: Tensor, dims: Sequence[Dim]) -> list[Dim]:
    axes = [axis_of(x, dim) for dim in dims]
    return [dim for axis, dim in enumerate(x.dims) if axis not in axes]


def replaced_dims(x: Tensor, old: Dim, *new: Dim) -> list[Dim]:
    axis = axis_of(x, old)
    return [*x.dims[:axis], *new, *x.dims[axis + 1 :]]


def union_of_dims(*lists: Sequence[Dim]) -> list[Dim]:
    """Each dim as often as any one list has it. The longest list keeps its order."""
    union = max((list(dims) for dims in lists), key=len)
    for dims in map(list, lists):
        for dim in dims:
            if dims.count(dim) > union.count(dim):
                ends_static = union[-1].is_static() and not is_beam(union[-1])
                union.insert(len(union) - ends_static, dim)
    return union


def aligned(x: Tensor, dims: Sequence[Dim]) -> torch.Tensor:
    """The values in the order of `dims`, with size 1 where `x` lacks one."""
    return x.copy_compatible_to_dims_raw(dims)


def expanded(x: Tensor, dims: Sequence[Dim]) -> torch.Tensor:
    """The values in the order of `dims`, repeated along those that `x` lacks."""
    raw = aligned(x, dims)
    return raw if len(dims) == len(x.dims) else raw.expand([size(dim) for dim in dims])


def with_dims(x: Tensor, dims: Sequence[Dim]) -> Tensor:
    """Adds those of `dims` that `x` lacks."""
    every = [*(dim for dim in dims if dim not in x.dims), *x.dims]
    return x if len(every) == len(x.dims) else wrap_like(expanded(x, every), every, x)


def feature_dim_of(x: Tensor) -> Dim:
    static = [dim for dim in x.dims if dim.is_static() and not is_beam(dim)]
    if len(static) == 1:
        return static[0]
    if x.feature_dim is None:
        raise ValueError(f"cannot tell which dim of {x} holds its features")
    return x.feature_dim


def sequence_dim_of(x: Tensor) -> Dim:
    dims = [dim for dim in x.dims if not is_batch(dim) and not is_beam(dim)]
    if len(dims) > 1:
        dynamic = [dim for dim in dims if not dim.is_static()]
        dims = dynamic or [dim for dim in dims if dim != x.feature_dim]
    if len(dims) != 1:
        raise ValueError(f"cannot tell which dim of {x} is its time")
    return dims[0]


def positions_along(dim: Dim) -> Tensor:
    """0, 1, 2 ... as plain numbers, where `rf.range_over_dim` gives labels."""
    raw = torch.arange(size(dim), dtype=torch.int32, device=rf.get_default_device())
    return Tensor("positions", [dim], "int32", raw_tensor=raw)


def tensor(
    values: Any, *, dims: Sequence[Dim], dtype: str = "bool", sparse_dim: Dim | None = None
) -> Tensor:
    """From nested or flat lists of numbers."""
    raw = torch.tensor(values, dtype=getattr(torch, dtype), device=rf.get_default_device())
    return wrap(raw.reshape([size(dim) for dim in dims]), dims, sparse_dim)
