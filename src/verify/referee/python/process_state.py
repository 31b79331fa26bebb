"""What RETURNN keeps for a whole process, which here outlives many nets."""

import copy
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from returnn.tf.util.data import batch_dim, single_step_dim


def _state_of(dim: Any) -> dict[str, Any]:
    names = getattr(type(dim), "__slots__", None) or vars(dim)
    return {name: _detached(getattr(dim, name)) for name in names if hasattr(dim, name)}


def _detached(value: Any) -> Any:
    """A copy that shares no cache with `value`."""
    if type(value).__name__ != "_DimExtra":
        return copy.copy(value) if isinstance(value, (dict, list, set)) else value
    extra = copy.copy(value)
    for name, part in vars(value).items():
        is_cache = name.startswith("cache_") or isinstance(part, (dict, list, set))
        setattr(extra, name, type(part)() if is_cache else part)
    return extra


# Every net hangs its own tensors and derived dims on these two.
_FRESH_DIMS = [(dim, _state_of(dim)) for dim in (batch_dim, single_step_dim)]


def forget_last_net() -> None:
    for dim, state in _FRESH_DIMS:
        for name, value in state.items():
            setattr(dim, name, _detached(value))
    gc.collect()


def settle() -> None:
    """Spares the collector a walk through all of TensorFlow's modules for each net."""
    gc.collect()
    gc.freeze()


@contextmanager
def no_collection() -> Iterator[None]:
    """Building a graph makes many objects and frees few."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
