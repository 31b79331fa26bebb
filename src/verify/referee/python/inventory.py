"""What a built network consists of, apart from the values that it computes."""

from collections.abc import Iterable
from typing import Any

import tensorflow as tf
from returnn.tf.util.basic import CollectionKeys


def kept_state() -> set[str]:
    """The variables in which `keep_over_epoch` carries state to the next batch."""
    return {state.op.name for state in tf.compat.v1.get_collection(CollectionKeys.STATE_VARS)}


def reset_kept_state(rows: Any) -> list[Any]:
    """Starts a stream of `rows` sequences, which `keep_over_epoch_no_init` leaves to the caller."""
    resets = []
    for state in tf.compat.v1.get_collection(CollectionKeys.STATE_VARS):
        # A further axis of unknown size is that of a history, which starts empty.
        shape = [rows, *(size or 0 for size in state.shape.as_list()[1:])]
        zeros = tf.zeros(shape, state.dtype.base_dtype)
        resets.append(tf.compat.v1.assign(state, zeros, validate_shape=False))
    return resets


def _reachable(layers: Iterable[Any]) -> set[Any]:
    """With all that they read when they run, which their initialisers are not."""
    seen: set[Any] = set()
    waiting = list(layers)
    while waiting:
        layer = waiting.pop()
        if layer not in seen:
            seen.add(layer)
            initialiser = getattr(layer, "init_by_layer", None)
            waiting += [read for read in layer.get_dep_layers() if read is not initialiser]
    return seen


def initialiser_layers(layers: list[Any]) -> set[Any]:
    """Those that only serve an `init_by_layer`, or hold a generator's state. No run reads them."""
    states = {
        own for own in layers if own.layer_class == "variable" and own.output.dtype == "int64"
    }
    serving = _reachable(filter(None, (getattr(own, "init_by_layer", None) for own in layers)))
    if not serving:
        return states
    others = [own for own in layers if own not in serving or is_marked_as_output(own)]
    # A subnetwork counts all of its layers as read.
    return states | (serving - _reachable(own for own in others if not own.get_sub_networks()))


def is_marked_as_output(layer: Any) -> bool:
    return bool(layer.loss or layer._is_output_layer)


def placeholders_of(tensors: Iterable[Any], known: dict[Any, frozenset[Any]]) -> frozenset[Any]:
    """The placeholders that must be fed for these. `known` spares later calls the walk."""
    needed: set[Any] = set()
    for start in (tensor.op for tensor in tensors):
        if start not in known:
            found: set[Any] = set()
            seen, waiting = {start}, [start]
            while waiting:
                op = waiting.pop()
                if op in known:
                    found |= known[op]
                    continue
                if op.type == "Placeholder":
                    found.add(op)
                sources = {*(source.op for source in op.inputs), *op.control_inputs} - seen
                seen |= sources
                waiting += sources
            known[start] = frozenset(found)
        needed |= known[start]
    return frozenset(needed)
