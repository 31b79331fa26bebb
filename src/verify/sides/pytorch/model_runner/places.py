"""Where in the user's own code something happened."""

from __future__ import annotations

import functools
import os
import sysconfig
import traceback
from types import FrameType
from typing import Any, Iterable, Iterator

import returnn
import torch

_FOREIGN = tuple(
    os.path.realpath(folder) + os.sep
    for folder in (
        os.path.dirname(returnn.__file__),
        os.path.dirname(torch.__file__),
        os.path.dirname(os.path.dirname(__file__)),
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    )
)


class Refusal(Exception):
    """The file is not what a model file should be."""

    def __init__(self, message: str, hint: str | None = None) -> None:
        super().__init__(message)
        self.hint = hint


@functools.lru_cache(maxsize=None)
def is_users(file: str) -> bool:
    """False for libraries, and for the code that runs the model."""
    if not os.path.isfile(file) or os.path.basename(file) == "lifeline.py":
        return False
    return not os.path.realpath(file).startswith(_FOREIGN)


def callers(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def place_among(frames: Iterable[tuple[FrameType, int]]) -> dict[str, Any] | None:
    """The first of the frames that is in the model, rather than in its support file."""
    for frame, line in frames:
        file = frame.f_code.co_filename
        if is_users(file) and not file.endswith("_support.py"):
            return {"file": file, "line": line}
    return None


def describe_failure(error: BaseException) -> dict[str, Any]:
    if isinstance(error, Refusal):
        return {"refusal": str(error), "hint": error.hint}
    if isinstance(error, SyntaxError) and error.filename:
        place = {"file": error.filename, "line": error.lineno}
        return {"cause": f"SyntaxError: {error.msg}", "position": place}
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    cause = ": ".join(filter(None, [type(error).__name__, str(error).strip()]))
    return {"cause": cause, "position": place_among(frames)}
