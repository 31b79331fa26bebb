"""Gives TensorFlow's lookups on a CPU the rule that its documentation states for a GPU.

There, an index out of range reads zeros and writes nothing. On a CPU it is an error.
"""

from collections.abc import Callable
from typing import Any
from unittest import mock

import tensorflow as tf

_patches: list[Any] = []


def _zeros_outside(lookup: Callable[..., Any]) -> Callable[..., Any]:
    def run(params: Any, ids: Any, **options: Any) -> Any:
        inside = (ids >= 0) & (ids < tf.shape(params, out_type=ids.dtype)[0])
        rows = lookup(params, tf.where(inside, ids, tf.zeros_like(ids)), **options)
        return rows * tf.cast(inside, rows.dtype)[..., None]

    return run


def _ignoring_bad_indices(operation: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any, **options: Any) -> Any:
        return operation(*arguments, **{**options, "bad_indices_policy": "IGNORE"})

    return run


def follow(is_on: bool) -> None:
    """Holds until the next call."""
    while _patches:
        _patches.pop().stop()
    if not is_on:
        return
    changes = [
        (tf.nn, "embedding_lookup", _zeros_outside),
        (tf, "gather_nd", _ignoring_bad_indices),
        (tf, "scatter_nd", _ignoring_bad_indices),
    ]
    for module, name, change in changes:
        _patches.append(mock.patch.object(module, name, change(getattr(module, name))))
        _patches[-1].start()
