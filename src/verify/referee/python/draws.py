"""Lets a run swap the graph's random floats for a pattern that another runtime can repeat."""

from collections.abc import Callable
from typing import Any

import numpy
import tensorflow as tf
from tensorflow.python.ops import gen_random_ops, gen_stateless_random_ops_v2

_UNIFORM = [
    (gen_random_ops, "random_uniform"),
    (gen_stateless_random_ops_v2, "stateless_random_uniform_v2"),
]
_NORMAL = [
    (gen_random_ops, "random_standard_normal"),
    (gen_random_ops, "truncated_normal"),
    (gen_stateless_random_ops_v2, "stateless_random_normal_v2"),
    (gen_stateless_random_ops_v2, "stateless_truncated_normal_v2"),
]


class Draws:
    """The pattern is a table, read at the sum of a position's indices along the static axes."""

    def __init__(self) -> None:
        self.tables: dict[str, list[float]] | None = None
        self.count = 0

    def intercept(self) -> None:
        for kind, places in (("uniform", _UNIFORM), ("normal", _NORMAL)):
            for module, name in places:
                if hasattr(module, name):
                    setattr(module, name, self._switchable(getattr(module, name), kind))

    def _switchable(self, draw: Callable[..., Any], kind: str) -> Callable[..., Any]:
        def switchable(*args: Any, **options: Any) -> Any:
            drawn = draw(*args, **options)
            if tf.executing_eagerly() or drawn.shape.rank is None:
                return drawn
            is_static = [size is not None for size in drawn.shape.as_list()]
            result = tf.numpy_function(
                lambda values: self._choose(values, kind, is_static), [drawn], drawn.dtype
            )
            result.set_shape(drawn.shape)
            return tf.stop_gradient(result)

        return switchable

    def _choose(self, drawn: Any, kind: str, is_static: list[bool]) -> Any:
        self.count += 1
        if self.tables is None:
            return drawn
        table = numpy.array(self.tables[kind], drawn.dtype)
        sums = numpy.zeros(drawn.shape, "int64")
        for indices, counts in zip(numpy.indices(drawn.shape, sparse=True), is_static):
            sums += indices * counts
        return table[sums % len(table)]
