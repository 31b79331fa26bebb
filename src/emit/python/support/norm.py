"""Normalisation, in the variants that returnn.frontend lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import as_dims, dim_with_lengths, size
from .draws import is_training
from .elementwise import combine
from .layout import aligned, other_dims, wrap, wrap_like
from .reduction import reduce


def moments(
    x: Tensor, *, axis: Dim | Sequence[Dim], mask_padding: bool = True
) -> tuple[Tensor, Tensor]:
    mean = reduce(x, mode="mean", axis=axis, mask_padding=mask_padding)
    squares = combine(x, "squared_difference", mean)
    return mean, reduce(squares, mode="mean", axis=axis, mask_padding=mask_padding)


def normalize(
    x: Tensor, *, axis: Dim | Sequence[Dim], epsilon: float = 1e-6, mask_padding: bool = True
) -> Tensor:
    """As `rf.normalize`, but padded frames may count."""
    mean, variance = moments(x, axis=axis, mask_padding=mask_padding)
    return combine(combine(x, "-", mean), "*", rf.rsqrt(variance + epsilon))


class LayerNorm(rf.Module):
    """As `rf.LayerNorm`, with other first values or without a scale."""

    def __init__(
        self,
        dim: Dim | Sequence[Dim],
        *,
        epsilon: float = 1e-6,
        scale: bool = True,
        bias: bool = True,
        scale_init: rf.init.ParamInitType = 1.0,
        bias_init: rf.init.ParamInitType = 0.0,
    ) -> None:
        super().__init__()
        self.dims = as_dims(dim)
        self.epsilon = epsilon
        self.scale = rf.Parameter(self.dims, initial=scale_init) if scale else None
        self.bias = rf.Parameter(self.dims, initial=bias_init) if bias else None

    def __call__(self, x: Tensor) -> Tensor:
        x = normalize(x, axis=self.dims, epsilon=self.epsilon)
        x = x if self.scale is None else x * self.scale
        return x if self.bias is None else x + self.bias


def masked_batch_norm(norm: rf.BatchNorm, x: Tensor) -> Tensor:
    """Without a dim to mask, `norm` would track the unbiased variance. So this lends it one."""
    frame = dim_with_lengths("frame", rf.ones(x.dims[:1], dtype="int32"))
    y = norm(wrap_like(x.raw_tensor[None], [frame, *x.dims], x))
    return wrap_like(aligned(y, [frame, *x.dims])[0], x.dims, x)


class BatchNorm(rf.BatchNorm):
    """With the options of the old layer, and the parameters of `rf.BatchNorm`."""

    def __init__(
        self,
        dim: Dim,
        *,
        epsilon: float = 1e-3,
        momentum: float = 0.1,
        mask_padding: bool = True,
        scale: bool = True,
        bias: bool = True,
        scale_init: rf.init.ParamInitType = 1.0,
        bias_init: rf.init.ParamInitType = 0.0,
        use_sample: float = 0.0,
        force_sample: bool = False,
        delay_update: bool = True,
        update_only_in_training: bool = True,
        unbiased_variance: bool = False,
    ) -> None:
        super().__init__(dim, affine=False, momentum=momentum, eps=epsilon, use_mask=mask_padding)
        self.gamma = rf.Parameter([dim], initial=scale_init) if scale else None
        self.beta = rf.Parameter([dim], initial=bias_init) if bias else None
        self.use_sample = use_sample
        self.force_sample = force_sample
        self.delay_update = delay_update
        self.update_only_in_training = update_only_in_training
        self.unbiased_variance = unbiased_variance

    def __call__(self, source: Tensor) -> Tensor:
        training = is_training()
        uses_update = not self.delay_update and (training or not self.update_only_in_training)
        statistics = torch.stack([self.running_mean.raw_tensor, self.running_variance.raw_tensor])
        if training or self.force_sample or uses_update:
            batch, observed = self._batch_statistics(source)
            updated = statistics.lerp(observed, self.momentum).detach()
            statistics = updated if uses_update else statistics
            if training or self.force_sample:
                statistics = batch.lerp(statistics, self.use_sample)
            if training:
                self.running_mean.assign(wrap(updated[0], [self.in_dim]))
                self.running_variance.assign(wrap(updated[1], [self.in_dim]))
        mean, factor = statistics[0], (statistics[1] + self.eps).rsqrt()
        factor = factor if self.gamma is None else factor * self.gamma.raw_tensor
        shift = torch.zeros_like(mean) if self.beta is None else self.beta.raw_tensor
        mean, factor, shift = (
            aligned(wrap(raw, [self.in_dim]), source.dims) for raw in (mean, factor, shift)
        )
        return wrap_like(shift.addcmul(source.raw_tensor - mean, factor), source.dims, source)

    def _batch_statistics(self, source: Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Mean and variance to normalise with, and those that the running ones move towards."""
        axis = other_dims(source, [self.in_dim])
        both = moments(source, axis=axis, mask_padding=self.use_mask)
        mean, variance = (moment.raw_tensor for moment in both)
        correction = 1.0
        if self.unbiased_variance:
            padded = math.prod(size(dim) for dim in axis)
            ones = reduce(rf.ones(axis), mode="sum", axis=axis) if self.use_mask else None
            count = padded if ones is None else float(ones.raw_tensor)
            correction = count / max(count - 1, 1)
        return torch.stack([mean, variance]), torch.stack([mean, variance * correction])
