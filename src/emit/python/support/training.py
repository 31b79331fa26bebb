"""What acts only in training: L2, noise on parameters, and parameters that move by themselves."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import returnn.frontend as rf
import torch
from returnn.tensor import Tensor

from .draws import is_training
from .layout import wrap, wrap_like


def train_flag() -> Tensor:
    return rf.constant(is_training(), dims=())


def global_step() -> Tensor:
    return rf.cast(rf.get_run_ctx_step(), "int32")


def _offset_of(param: rf.Parameter) -> torch.Tensor | float:
    """A constant part of its values, such as a forget bias, which L2 and dropout leave alone."""
    offset = getattr(param, "offset", None)
    return 0.0 if offset is None else offset.to(param.raw_tensor.device)


def mark_weight_decay(model: rf.Module) -> None:
    """Adds L2 to the objective, since rnn.py on PyTorch ignores `Parameter.weight_decay`."""
    decaying = [p for p in model.parameters() if p.weight_decay and p.raw_tensor.requires_grad]
    if not decaying or not is_training():
        return
    terms = [p.weight_decay * (p.raw_tensor - _offset_of(p)).square().sum() for p in decaying]
    name = "weight_decay"
    while name in rf.get_run_ctx().losses:
        name += "_"
    wrap(torch.stack(terms).sum(), ()).mark_as_loss(name)


def _perturb(param: rf.Parameter) -> torch.Tensor:
    values = param.raw_tensor
    if getattr(param, "noise", 0):
        values = values + rf.random_normal(param.dims, stddev=param.noise).raw_tensor
    if getattr(param, "dropout", 0):
        mask = rf.dropout(rf.ones(param.dims), param.dropout).raw_tensor
        values = (values - _offset_of(param)) * mask + _offset_of(param)
    return values


@contextlib.contextmanager
def perturbed(model: rf.Module) -> Iterator[None]:
    """In training, the parameters have their `noise` and `dropout` within this, drawn once."""
    own = [(param, param.raw_tensor) for param in model.parameters()] if is_training() else []
    try:
        for param, _ in own:
            param.raw_tensor = _perturb(param)
        yield
    finally:
        for param, values in own:
            param.raw_tensor = values


def snapshot(param: rf.Parameter) -> Tensor:
    """Its values, safe from a later assignment."""
    return wrap_like(param.raw_tensor.detach().clone(), param.dims, param)


def assign_in_training(param: rf.Parameter, value: Tensor) -> Tensor:
    """Gives `value`, without a gradient. In training, the parameter keeps it."""
    value = rf.stop_gradient(value)
    if is_training():
        param.assign(value)
    return value


def running_mean(param: rf.Parameter, mean: Tensor, *, momentum: float) -> Tensor:
    """Gives the parameter as it was. Training then moves it by the share `momentum` to `mean`."""
    before = snapshot(param)
    if is_training():
        param.assign(before + (mean - before) * momentum)
    return before
