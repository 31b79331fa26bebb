"""Sums, products and normalisations over dims. Padded frames do not count."""

from __future__ import annotations

import math
from collections.abc import Sequence

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import as_dims, size, static_dim_from
from .elementwise import combine
from .layout import aligned, axis_of, feature_dim_of, other_dims, replaced_dims, wrap, wrap_like
from .masking import mask_padding, needs_mask


def masked_if(masks: bool, x: Tensor, axis: Dim | Sequence[Dim], value: float = 0) -> Tensor:
    """For functions whose option `mask_padding` hides the function of that name."""
    return mask_padding(x, axis=axis, value=value) if masks else x


def neutral_value(mode: str, x: Tensor) -> float:
    largest = torch.finfo(x.raw_tensor.dtype).max if "float" in x.dtype else 2**31 - 1
    if mode in ("max", "arg_max", "log_sum_exp"):
        return 0 if x.dtype == "bool" else -largest
    return largest if mode in ("min", "arg_min") else int(mode in ("prod", "all"))


_reductions = {
    "sum": torch.sum,
    "mean": torch.mean,
    "max": torch.amax,
    "min": torch.amin,
    "prod": torch.prod,
    "log_sum_exp": torch.logsumexp,
    "any": torch.any,
    "all": torch.all,
    "arg_max": torch.argmax,
    "arg_min": torch.argmin,
}


def reduce(x: Tensor, *, mode: str, axis: Dim | Sequence[Dim], mask_padding: bool = True) -> Tensor:
    dims = as_dims(axis)
    padded = [dim for dim in dims if mask_padding and needs_mask(x, dim)]
    if mode == "mean" and padded:
        count = reduce(rf.ones(dims), mode="sum", axis=dims)
        return combine(reduce(x, mode="sum", axis=dims), "/", rf.maximum(count, 1.0))
    x = masked_if(bool(padded), x, padded, neutral_value(mode, x))
    rest = other_dims(x, dims)
    axes = [axis_of(x, dim) for dim in dims]
    raw = x.raw_tensor.movedim(axes, list(range(-len(axes), 0))) if axes else x.raw_tensor
    raw = raw.reshape(*raw.shape[: len(rest)], math.prod(raw.shape[len(rest) :]))
    if raw.shape[-1] == 0 and mode in ("max", "min", "arg_max", "arg_min"):
        raw = raw.new_full((*raw.shape[:-1], 1), neutral_value(mode, x))
    if not raw.is_floating_point() and mode not in ("any", "all", "max", "min"):
        raw = raw.float() if mode in ("mean", "log_sum_exp") else raw.int()
    result = _reductions[mode](raw, -1)
    result = result.int() if result.dtype == torch.int64 else result
    if mode.startswith("arg") or x.sparse_dim is not None:
        return wrap(result, rest, dims[0] if mode.startswith("arg") else None)
    return wrap_like(result, rest, x)


def reduce_out(
    x: Tensor, *, mode: str, num_pieces: int, axis: Dim | None = None, out_dim: Dim | None = None
) -> Tensor:
    """Reduces each run of `num_pieces` features to one; with mode "max" this is maxout."""
    axis = axis or feature_dim_of(x)
    dims = [out_dim or axis // num_pieces, static_dim_from(axis, "pieces", num_pieces)]
    raw = x.raw_tensor.unflatten(axis_of(x, axis), [size(dim) for dim in dims])
    return reduce(wrap(raw, replaced_dims(x, axis, *dims)), mode=mode, axis=dims[1])


def softmax(x: Tensor, *, axis: Dim | None = None, mask_padding: bool = True) -> Tensor:
    axis = axis or feature_dim_of(x)
    x = masked_if(mask_padding, x, axis, -math.inf)
    return wrap_like(x.raw_tensor.softmax(axis_of(x, axis)), x.dims, x)


def log_softmax(x: Tensor, *, axis: Dim | None = None, mask_padding: bool = True) -> Tensor:
    axis = axis or feature_dim_of(x)
    x = masked_if(mask_padding, x, axis, -math.inf)
    return wrap_like(x.raw_tensor.log_softmax(axis_of(x, axis)), x.dims, x)


def dot(a: Tensor, b: Tensor, *, reduce: Dim | Sequence[Dim], mask_padding: bool = True) -> Tensor:
    """As `rf.matmul`, which cannot mask. Other dims that both tensors have are paired up."""
    summed = as_dims(reduce)
    if a.raw_tensor.numel() <= b.raw_tensor.numel():
        a = masked_if(mask_padding, a, summed)
    else:
        b = masked_if(mask_padding, b, summed)
    rest_a, rest_b = other_dims(a, summed), other_dims(b, summed)
    paired = [dim for dim in rest_a if dim in rest_b]
    own_a, own_b = ([dim for dim in rest if dim not in paired] for rest in (rest_a, rest_b))
    left = _as_matrices(a, paired, own_a, [a.dims[axis_of(a, dim)] for dim in summed])
    right = _as_matrices(b, paired, [b.dims[axis_of(b, dim)] for dim in summed], own_b)
    dtype = torch.promote_types(left.dtype, right.dtype)
    dims = [*paired, *own_a, *own_b]
    raw = (left.to(dtype) @ right.to(dtype)).reshape([size(dim) for dim in dims])
    return wrap(raw, dims)


def _as_matrices(x: Tensor, *groups: Sequence[Dim]) -> torch.Tensor:
    raw = aligned(x, [dim for group in groups for dim in group])
    return raw.reshape([math.prod(map(size, group)) for group in groups])
