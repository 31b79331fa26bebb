"""Losses of single frames, and of pairs of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor

from .dims import size
from .elementwise import combine, safe_log
from .layout import aligned, expanded, feature_dim_of, other_dims, union_of_dims, wrap
from .masking import mask_padding
from .reduction import log_softmax, reduce


def to_log_probs(x: Tensor, axis: Dim, from_: str) -> Tensor:
    return (
        log_softmax(x, axis=axis) if from_ == "logits" else safe_log(x) if from_ == "probs" else x
    )


def cross_entropy(
    estimate: Tensor,
    target: Tensor,
    *,
    from_: str = "logits",
    axis: Dim | None = None,
    label_smoothing: float = 0.0,
    gaussian_smoothing: bool = False,
    focal_factor: float = 0.0,
    assume_distribution: bool = False,
) -> Tensor:
    """
    The loss of each frame. Unlike with `rf.label_smoothing`, the target's entropy is subtracted.
    With `assume_distribution`, logits get the gradient `softmax - target`, as in TensorFlow.
    """
    axis = axis or feature_dim_of(estimate)
    dims = [dim for dim in union_of_dims(estimate.dims, target.dims) if dim != axis]
    log_probs = expanded(to_log_probs(estimate, axis, from_), [*dims, axis])

    def against(weights: torch.Tensor) -> torch.Tensor:
        loss = -(weights * log_probs).sum(-1)
        if not assume_distribution:
            return loss
        total = aligned(estimate, [*dims, axis]).logsumexp(-1)
        return loss + (1 - weights.sum(-1)).detach() * (total - total.detach())

    if target.dtype.startswith("float"):
        return wrap(against(expanded(target, [*dims, axis])), dims)
    labels = expanded(target, [*dims, axis])[..., :1].long()
    # The padding may hold anything.
    blanked = expanded(mask_padding(target), [*dims, axis])[..., :1]
    labels = labels.where((labels >= 0) & (labels < size(axis)), blanked)
    of_label = log_probs.gather(-1, labels)[..., 0]
    loss = -of_label
    if label_smoothing:
        high, low = 1 - label_smoothing, label_smoothing / (size(axis) - 1)
        if gaussian_smoothing:
            distances = (torch.arange(size(axis), device=labels.device) - labels) / high
            loss = against((-0.5 * distances.square()).exp() / (high * math.sqrt(2 * math.pi)))
        else:
            loss = (low - high) * of_label - low * log_probs.sum(-1)
        loss = loss + high * math.log(high) + label_smoothing * math.log(low)
    return wrap(loss * (1 - of_label.exp()) ** focal_factor if focal_factor else loss, dims)


def binary_cross_entropy(logits: Tensor, target: Tensor, *, pos_weight: float = 1.0) -> Tensor:
    """The loss of each value. `pos_weight` weighs the positive class."""
    dims = union_of_dims(logits.dims, target.dims)
    scores, wanted = aligned(logits, dims), aligned(target, dims).float()
    log_sigmoid = torch.nn.functional.logsigmoid
    return wrap(
        log_sigmoid(-scores) * (wanted - 1) - log_sigmoid(scores) * wanted * pos_weight, dims
    )


def mean_squared_difference(
    a: Tensor, b: Tensor, *, axis: Dim | Sequence[Dim] | None = None
) -> Tensor:
    axis = feature_dim_of(a) if axis is None else axis
    return reduce(combine(a, "squared_difference", b), mode="mean", axis=axis)


def mean_absolute_difference(
    a: Tensor, b: Tensor, *, axis: Dim | Sequence[Dim] | None = None
) -> Tensor:
    axis = feature_dim_of(a) if axis is None else axis
    return reduce(rf.abs(combine(a, "-", b)), mode="mean", axis=axis)


def pair_loss(
    embeddings: Tensor, labels: Tensor, *, margin: float, axis: Dim | None = None
) -> Tensor:
    """
    Over all pairs in the batch: the cosine distance of those with equal labels, and what the
    others lack of `margin`. As in the old loss, the label 0 counts as equal to every label.
    """
    axis = axis or feature_dim_of(embeddings)
    places = other_dims(embeddings, [axis])
    inside = expanded(mask_padding(rf.ones(places)), places).bool()
    vectors, own = aligned(embeddings, [*places, axis])[inside], expanded(labels, places)[inside]
    units = vectors * vectors.square().sum(-1, keepdim=True).clamp(min=1e-15).rsqrt()
    distances = 1 - units @ units.T
    costs = distances.where((own[:, None] == own) | (own == 0), (margin - distances).relu())
    return wrap(costs.sum() / 2, ())
