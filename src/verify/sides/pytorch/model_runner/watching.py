"""Shows each tensor that a function returns while the model runs."""

from __future__ import annotations

import contextlib
import os
import sys
import weakref
from types import FrameType
from typing import Any, Callable, Iterator
from unittest import mock

import returnn.frontend as rf
import torch
from returnn.tensor import Tensor

from .arrays import Json
from .places import callers, is_users, place_among

_FRONTEND = os.path.dirname(rf.__file__)
# RETURNN replaces these by native code, whose results a profiler does not see.
_OPERATORS = [
    f"__{side}{name}__" for name in ("add", "sub", "mul", "truediv") for side in ("", "r")
]
_FUNCTIONS = ["combine", "compare", "add", "sub", "mul", "true_divide", "neg"]


def _in_python(native: Callable[..., Any]) -> Callable[..., Any]:
    def visible(*args: Any, **options: Any) -> Any:
        return native(*args, **options)

    return visible


def _is_watched(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    return frame.f_code.co_name == "visible" or file.startswith(_FRONTEND) or is_users(file)


@contextlib.contextmanager
def watching(show: Callable[[Tensor, Json | None], None]) -> Iterator[None]:
    seen: weakref.WeakValueDictionary[int, torch.Tensor] = weakref.WeakValueDictionary()

    def on_event(frame: FrameType, event: str, result: Any) -> None:
        if event != "return" or not isinstance(result, (Tensor, tuple)) or not _is_watched(frame):
            return
        for tensor in result if isinstance(result, tuple) else [result]:
            raw = tensor.raw_tensor if isinstance(tensor, Tensor) else None
            if isinstance(tensor, rf.Parameter) or not isinstance(raw, torch.Tensor):
                continue
            if id(raw) not in seen and not raw.is_complex():
                seen[id(raw)] = raw
                show(tensor, place_among((each, each.f_lineno) for each in callers(frame)))

    with contextlib.ExitStack() as patches:
        for owner, names in ((Tensor, [*_OPERATORS, "__neg__"]), (rf, _FUNCTIONS)):
            for name in names:
                patches.enter_context(
                    mock.patch.object(owner, name, _in_python(getattr(owner, name)))
                )
        patches.callback(sys.setprofile, None)
        sys.setprofile(on_event)
        yield
