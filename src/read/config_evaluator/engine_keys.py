"""A config's datasets and training settings in full, for a new config to take over."""

import numbers
import os
import re
from typing import Any, Dict, Optional

from .encoding import entries
from .unavailable import cause_in

_DEEPEST = 12
# More than this is the data itself.
_MOST_VALUES = 20_000


class _TooLarge(Exception):
    pass


class _Copier:
    def __init__(self) -> None:
        self.count = 0

    def copy(self, value: Any, depth: int = 0) -> Any:
        self.count += 1
        if self.count > _MOST_VALUES or depth > _DEEPEST:
            raise _TooLarge
        cause = cause_in(value)
        if cause:
            return {"$unknown": cause.text}
        if value is None or isinstance(value, (bool, str)):
            return value
        if isinstance(value, numbers.Integral):
            return int(value)
        if isinstance(value, numbers.Real):
            return {"$float": repr(float(value))}
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if hasattr(type(value), "tolist") and hasattr(value, "dtype"):
            listed = self.copy(value.tolist(), depth + 1)
            is_array = isinstance(listed, list) and re.match("float|u?int", str(value.dtype))
            return {"$array": listed, "dtype": str(value.dtype)} if is_array else listed
        if isinstance(value, (list, tuple, range)):
            return [self.copy(item, depth + 1) for item in value]
        if isinstance(value, dict):
            return {"$dict": [self.copy(pair, depth) for pair in value.items()]}
        return {"$unknown": "a Python " + ("function" if callable(value) else type(value).__name__)}


def _copy(value: Any) -> Any:
    try:
        return _Copier().copy(value)
    except _TooLarge:
        return {"$unknown": "more data than a config should spell out"}


def describe_engine_keys(pattern: Optional[str], namespace: Dict[str, Any]) -> Any:
    """Of the variables whose names match; none without a pattern."""
    names = [name for name in namespace if pattern and re.match(pattern, name)]
    return entries((name, _copy(namespace[name])) for name in names)
