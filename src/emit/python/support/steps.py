"""What a model hands to RETURNN's engine."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import returnn.frontend as rf
from returnn.tensor import Tensor, TensorDict

from .dims import is_batch, is_beam, length
from .layout import with_dims, wrap
from .products import fast_products
from .training import mark_weight_decay, perturbed


def mark_as_loss(
    loss: Tensor,
    name: str,
    *,
    scale: float = 1,
    custom_inv_norm_factor: Tensor | float | None = None,
    use_normalized_loss: bool = False,
) -> None:
    """As `loss.mark_as_loss`, but outside a training step it does nothing."""
    if rf.get_run_ctx().stage != "train_step":
        return
    factor = custom_inv_norm_factor
    loss = with_dims(loss, [of for dim in loss.dims for of in length(dim).dims][:1])
    if isinstance(factor, Tensor) and any(map(is_batch, factor.dims)):
        # A count for each sequence holds for each of its hypotheses.
        factor = with_dims(factor, [dim for dim in loss.dims if is_beam(dim)])
    wrap(loss.raw_tensor, loss.dims).mark_as_loss(
        name,
        scale=scale,
        custom_inv_norm_factor=None if factor is None else rf.convert_to_tensor(factor),
        use_normalized_loss=use_normalized_loss,
    )


def mark_outputs(outputs: Mapping[str, Any]) -> None:
    """Marks each with batch, beam and time first, and a beam's scores as "NAME:scores"."""
    ctx = rf.get_run_ctx()
    for name, x in outputs.items():
        if not isinstance(x, Tensor):
            continue
        dims = sorted(
            x.dims, key=lambda dim: (not is_batch(dim), not is_beam(dim), dim.is_static())
        )
        ctx.mark_as_output(x, name, dims=dims)
        for beam in filter(is_beam, dims):
            ctx.mark_as_output(beam.scores, f"{name}:scores", dims=beam.scores.dims)


def entry_points(
    model_class: type[rf.Module],
    default_search: Mapping[str, Any] | None = None,
    keys: Mapping[str, str] | None = None,
) -> tuple[Callable[..., Any], Callable[..., None], Callable[..., None]]:
    """
    `get_model`, `train_step` and `forward_step` for a config. Each keyword of the model gets the
    entry of `extern_data` that has its name, or the one that `keys` names for it.
    """
    _, *parameters = inspect.signature(model_class.__call__).parameters.values()
    inputs = {(keys or {}).get(each.name, each.name): each for each in parameters}

    def get_model(**_kwargs: Any) -> rf.Module:
        return model_class()

    def train_step(*, model: rf.Module, extern_data: TensorDict, **_kwargs: Any) -> None:
        with perturbed(model):
            model(**{each.name: extern_data.data.get(key) for key, each in inputs.items()})
        mark_weight_decay(model)

    def forward_step(*, model: rf.Module, extern_data: TensorDict, **_kwargs: Any) -> None:
        """Decodes where the model can, and leaves out the inputs that only losses need."""
        given = {inputs[key].name: search for key, search in (default_search or {}).items()}
        for key, each in inputs.items():
            if each.default is each.empty and each.name not in given:
                given[each.name] = extern_data[key]
        with fast_products(rf.get_default_device()):
            mark_outputs(model(**given))

    return get_model, train_step, forward_step
