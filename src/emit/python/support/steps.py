"""What a model hands to RETURNN's engine."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import returnn.frontend as rf
from returnn.tensor import Tensor

from .dims import is_batch, is_beam, length
from .layout import with_dims, wrap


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
