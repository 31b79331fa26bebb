"""What a config says around its net, for setup.ts. None of it ever stops the reading."""

import numbers
import os
import re
from typing import Any, Dict, Optional

from .encoding import entries
from .overrides import OverridableConfig
from .source_files import site_of
from .unavailable import cause_in

_MAX_DEPTH = 4


def _plain(value: Any, depth: int = 0) -> Any:
    cause = cause_in(value)
    if cause:
        return {"$unknown": cause.text}
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, float):
        return value if abs(value) < float("inf") else repr(value)
    if isinstance(value, (bytes, os.PathLike)):
        return _plain(os.fsdecode(value))
    if depth < _MAX_DEPTH and isinstance(value, dict):
        return {"entries": [_entry(key, item, depth) for key, item in value.items()]}
    if depth < _MAX_DEPTH and isinstance(value, (list, tuple, set, frozenset)):
        items = value if isinstance(value, (list, tuple)) else sorted(value, key=str)
        return [_plain(item, depth + 1) for item in items]
    return {"$unknown": "a Python " + ("function" if callable(value) else type(value).__name__)}


def _entry(key: Any, item: Any, depth: int) -> Any:
    site = site_of(key)
    return [str(key), _plain(item, depth + 1), site and site.place]


def _is_on(value: Any) -> bool:
    return bool(value) if value is None or type(value) in (bool, int, float, str, dict) else True


def describe(request: Dict[str, Any], config: OverridableConfig, epoch: Optional[int]) -> Any:
    """`epoch` is set if the net depends on it."""
    variables = config.typed_dict
    loading = [(key, _plain(variables[key])) for key in request["loading"] if key in variables]
    pattern = re.compile(request["training"])
    training = [key for key in variables if pattern.match(key) and _is_on(variables[key])]
    asked = [[key, _plain(value), place] for key, (value, place) in config.asked.items()]
    parts = {"loading": entries(loading), "training": training, "asked": {"entries": asked}}
    return entries({**parts, "epoch": epoch}.items())


def loaded_epoch(config: OverridableConfig) -> Optional[int]:
    """The epoch of the checkpoint that is named, since RETURNN builds the net of that one."""
    values = {**config.given, **config.typed_dict}
    task, load = values.get("task"), values.get("load")
    is_training = not isinstance(task, str) or task == "train"
    for key in ["epoch"] * (isinstance(task, str) and task in ("forward", "eval")) + ["load_epoch"]:
        value = values.get(key)
        if isinstance(value, (int, str)) and str(value).isdigit() and int(value) > 0:
            return int(value)
    if is_training or not isinstance(load, str):
        return None
    found = re.match(r".*\.(\d+)", os.path.basename(load))
    return int(found.group(1)) if found else None
