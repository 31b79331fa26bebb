#!/usr/bin/env python3
"""Stands in for Python when recording fixtures/layers/signal/repaired-in-returnn.json.

A few classes of RETURNN fail before they compute anything, on a call of TensorFlow 1 or on a
static shape. This mends that, and leaves their computation as it is:

    node tools/run.js record --python tools/repaired-returnn.py NET

The first python3 on the PATH must have RETURNN.
"""

import runpy
import sys
from types import SimpleNamespace
from unittest import mock

import tensorflow as tf
from returnn.tf.layers import basic, segmental_model, signal_processing

expand_dims, reshape, strided_slice, while_loop = tf.expand_dims, tf.reshape, tf.strided_slice, tf.while_loop


def during(owner, method, target, **replacements):
    """Replaces attributes of `target` while that one method runs."""
    original = getattr(owner, method)

    def repaired(*args, **options):
        with mock.patch.multiple(target, **replacements):
            return original(*args, **options)

    setattr(owner, method, staticmethod(repaired) if hasattr(original, "__self__") else repaired)


def every_second_feature(x, begin, end, strides):
    return tf.ensure_shape(strided_slice(x, begin, end, strides), [None, None, x.shape[2] // 2])


def interleaved(x, shape):
    return tf.ensure_shape(reshape(x, shape), [None, None, x.shape[2] * 2])


def loop_with_costs_as_list(condition, body, start, **options):
    return while_loop(condition, body, [*start[:2], reshape(start[2], [1])], **options)


def expand_by_dim(x, axis=None, dim=None, name=None):
    return expand_dims(x, dim if axis is None else axis, name)


def template_with_batch_in_shape(sources):
    data = basic.get_concat_sources_data_template(sources)
    kept = ("sparse", "dtype", "size_placeholder", "time_dim_axis_excluding_batch")
    return SimpleNamespace(shape=data.batch_shape, **{name: getattr(data, name) for name in kept})


during(
    signal_processing.TileFeaturesLayer,
    "get_out_data_from_opts",
    signal_processing,
    get_concat_sources_data_template=template_with_batch_in_shape,
)
during(basic.BatchSoftmaxLayer, "__init__", tf, where=tf.compat.v1.where)
during(basic.ImageSummaryLayer, "__init__", tf, summary=tf.compat.v1.summary)
during(basic.DeepClusteringLoss, "get_value", tf, while_loop=loop_with_costs_as_list)
during(segmental_model.FillUnusedMemoryLayer, "__init__", tf, expand_dims=expand_by_dim)
during(signal_processing.AlternatingRealToComplexLayer, "__init__", tf, strided_slice=every_second_feature)
during(signal_processing.ComplexToAlternatingRealLayer, "__init__", tf, reshape=interleaved)

script = next(index for index, argument in enumerate(sys.argv) if index and argument.endswith(".py"))
sys.argv = sys.argv[script:]
sys.path.insert(0, sys.argv[0].rpartition("/")[0])
runpy.run_path(sys.argv[0], run_name="__main__")
