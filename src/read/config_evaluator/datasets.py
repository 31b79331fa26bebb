"""What a config's datasets say of features and vocabularies. Nothing here can stop the reading."""

import numbers
import os
from typing import Any, Dict

from .unavailable import cause_in

_NAMES = ["search_data", "forward_data", "eval", "dev", "eval_datasets", "train"]
# A dataset's other options may hold the data itself.
_OPTIONS = """class dataset datasets data_map path audio targets bpe chars orth_vocab
    targets_post_process orth_post_process orth_symbols_file orth_symbols_map_file phone_info
    orth_replace_map_file parse_orth_opts word_based word_end_symbol seq_end_symbol unknown_symbol
    auto_replace_unknown_symbol add_delayed_seq_data delayed_seq_data_start_symbol
    source_postfix target_postfix unknown_label map_seq map_seq_stream""".split()
_DEEPEST = 10
_OPAQUE = {"$python": "<unavailable>"}


def _plain(value: Any, depth: int) -> Any:
    if depth > _DEEPEST or cause_in(value):
        return _OPAQUE
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return {"$float": repr(float(value))}
    if isinstance(value, os.PathLike):
        return _plain(os.fsdecode(value), depth)
    if hasattr(type(value), "tolist"):
        return _plain(value.tolist(), depth + 1)
    if isinstance(value, (list, tuple)):
        return [_plain(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return _OPAQUE
    kind = value.get("class")
    is_dataset = isinstance(kind, str) and kind.endswith(("Dataset", "Corpus"))
    keys = [key for key in value if isinstance(key, str) and (key in _OPTIONS or not is_dataset)]
    return {"entries": [[key, _plain(value[key], depth + 1), None] for key in keys]}


def describe_datasets(namespace: Dict[str, Any]) -> Any:
    return _plain({name: namespace[name] for name in _NAMES if name in namespace}, 0)
