"""Faster matrix products for inference on some processors."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import torch


class _OneDnnProducts(torch.overrides.TorchFunctionMode):
    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func is torch.nn.functional.linear and len(args) == 2 and not kwargs:
            x, weight = args
            is_plain = x.is_cpu and x.dtype == weight.dtype == torch.float32
            # oneDNN first copies the weight into its own layout, which pays only for many rows.
            if is_plain and weight.ndim == 2 and x.numel() >= 32 * weight.shape[1] > 0:
                return torch.ops.mkldnn._linear_pointwise(x, weight, None, "none", [], "")
        return func(*args, **(kwargs or {}))


def fast_products(device: str | None) -> contextlib.AbstractContextManager[Any]:
    """On AMD processors with AVX-512, PyTorch's default products (MKL) are slower than oneDNN's."""
    cpu: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    is_slow = device in (None, "cpu") and "AMD" in cpu.get("cpu_name", "") and cpu.get("avx512_f")
    if not (is_slow and hasattr(torch.ops.mkldnn, "_linear_pointwise")):
        return contextlib.nullcontext()
    # That kernel has no gradient, and exporters and autocast do not know it.
    is_traced = torch.jit.is_tracing() or torch.compiler.is_compiling()
    if is_traced or torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"):
        return contextlib.nullcontext()
    return _OneDnnProducts()
