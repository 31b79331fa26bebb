"""What a trial with gradients differentiates."""

from __future__ import annotations

from typing import Any, Sequence

import torch
from returnn.tensor import Tensor


def _summary(tensor: Tensor) -> torch.Tensor:
    """The same function of an output as the old graph's side takes."""
    raw = tensor.copy_masked(0.0, allow_int=True).raw_tensor if tensor.dims else tensor.raw_tensor
    raw = torch.where(raw.isfinite(), raw, 0.0)
    largest = float(raw.detach().abs().max()) if raw.numel() else 0.0
    scaled = raw / (min(1.0, largest) or 1.0)
    return (scaled.sin() * scaled.sigmoid()).sum()


def objective(
    losses: dict[str, Any], own: Sequence[str], outputs: Sequence[Tensor], training: bool
) -> torch.Tensor:
    """In training, what rnn.py minimises. Without any of the net's `own`, the outputs stand in."""
    counted = {name: loss for name, loss in losses.items() if loss.scale != 0 and not loss.as_error}
    terms = [
        loss.get_scaled_reduced_loss() if training else loss.get_summed_loss() * loss.scale
        for loss in counted.values()
    ]
    total = sum((term.raw_tensor.cpu() for term in terms), torch.zeros(()))
    if any(name in (counted if training else losses) for name in own):
        return total
    return sum((_summary(x).cpu() for x in outputs if x.dtype == "float32"), total)
