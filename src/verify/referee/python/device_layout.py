"""Makes RETURNN lay out the axes of conv and pool layers as on the device that trained the net."""

from collections.abc import Callable
from typing import Any, Optional
from unittest import mock

import tensorflow as tf
from returnn.tf.layers.basic import ConvLayer
from returnn.tf.util import basic as tf_util

_patches: list[Any] = []


def _with_channels_last(operation: Callable[..., Any]) -> Callable[..., Any]:
    """TensorFlow's kernels for a CPU take no other layout."""

    def run(x: Any, *rest: Any, data_format: Optional[str] = None, **options: Any) -> Any:
        if not (data_format or "").startswith("NC"):
            return operation(x, *rest, data_format=data_format, **options)
        rank = x.shape.ndims
        to_last, to_first = [0, *range(2, rank), 1], [0, rank - 1, *range(1, rank - 1)]
        for name in ("strides", "dilations"):
            if len(options.get(name) or ()) == rank:
                options[name] = [options[name][axis] for axis in to_last]
        return tf.transpose(operation(tf.transpose(x, to_last), *rest, **options), to_first)

    return run


def follow(device: Optional[str]) -> None:
    """Holds until the next call. With no device, RETURNN goes by the machine that it runs on."""
    while _patches:
        _patches.pop().stop()
    if device is None:
        return
    layout_of = ConvLayer.get_out_data_from_opts.__func__

    def on_device(*arguments: Any, **options: Any) -> Any:
        with mock.patch.object(tf_util, "is_gpu_available_in_session", lambda: device == "gpu"):
            return layout_of(*arguments, **options)

    _patches.append(mock.patch.object(ConvLayer, "get_out_data_from_opts", classmethod(on_device)))
    operations = [(tf.compat.v1.nn, name) for name in ("convolution", "conv2d", "pool")]
    for module, name in [*operations, (tf.nn, "pool"), (tf.nn, "depthwise_conv2d")]:
        _patches.append(mock.patch.object(module, name, _with_channels_last(getattr(module, name))))
    for patch in _patches:
        patch.start()
