"""State: tensors that are nested in dicts, tuples, lists and namespaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor

from .axes import padded_raw, with_dim_replaced
from .dims import size
from .elementwise import where
from .layout import as_tensor


def _parts_of(state: Any) -> dict[Any, Any] | None:
    if isinstance(state, (list, tuple)):
        return dict(enumerate(state))
    if isinstance(state, SimpleNamespace):
        return vars(state)
    return dict(state) if isinstance(state, dict) else None


def _rebuilt(like: Any, parts: dict[Any, Any]) -> Any:
    if hasattr(like, "_fields"):
        return type(like)(*parts.values())
    if isinstance(like, (list, tuple)):
        return type(like)(parts.values())
    return SimpleNamespace(**parts) if isinstance(like, SimpleNamespace) else type(like)(parts)


def map_state(state: Any, function: Callable[[Any], Any], kinds: Any = Tensor) -> Any:
    """The same structure with each tensor, or each value of these kinds, replaced."""
    if isinstance(state, kinds):
        return function(state)
    parts = _parts_of(state)
    if parts is None:
        return state
    return _rebuilt(state, {key: map_state(part, function, kinds) for key, part in parts.items()})


def history_dim_of(state: Any) -> Dim | None:
    """The dim that grows by a frame in each step."""
    parts = [state] if isinstance(state, Tensor) else (_parts_of(state) or {}).values()
    dims = (dim for x in parts if isinstance(x, Tensor) for dim in x.dims)
    return next((dim for dim in dims if hasattr(dim, "is_history")), None)


def _grown_like(x: Tensor, other: Tensor) -> Tensor:
    own, theirs = history_dim_of(x), history_dim_of(other)
    if own is None or theirs is None or size(own) > size(theirs):
        return x
    return with_dim_replaced(padded_raw(x, own, 0, size(theirs) - size(own), 0), x, own, theirs)


def _with_valid_frames(state: Any) -> dict[Any, Any] | None:
    parts = _parts_of(state)
    history = history_dim_of(state) if isinstance(state, rf.State) else None
    if parts is not None and history is not None:
        parts.setdefault("valid", rf.constant(True, dims=[history]))
    return parts


def where_state(mask: Tensor, state: Any, previous: Any) -> Any:
    """`state` where the mask is true, and `previous` elsewhere. What one lacks counts as zeros."""
    if isinstance(state, Tensor) and isinstance(previous, Tensor):
        previous = _grown_like(previous, state)
        return where(mask, _grown_like(state, previous), previous)
    if isinstance(state, Tensor):
        return where(mask, state, as_tensor(0, state))
    if isinstance(previous, Tensor):
        return where(mask, as_tensor(0, previous), previous)
    like = previous if state is None else state
    if _parts_of(like) is None:
        return like
    new, old = _with_valid_frames(state) or {}, _with_valid_frames(previous) or {}
    keys = {**new, **old}
    return _rebuilt(like, {key: where_state(mask, new.get(key), old.get(key)) for key in keys})


def carried_state(
    carried: Mapping[str, rf.State] | None, layer: str, start: rf.State | None = None
) -> rf.State:
    """The state that the piece before left for a layer. `start` supplies the parts it lacks."""
    return rf.State({**(start or {}), **(carried or {}).get(layer, {})})
