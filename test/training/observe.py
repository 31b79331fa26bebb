"""Builds each net of a list for training, and writes what RETURNN's random choices look like."""

import json
import sys

import numpy
import tensorflow as tf
from returnn.config import Config, global_config_ctx
from returnn.log import log
from returnn.tf.network import TFNetwork
from returnn.tf.util.basic import get_global_train_flag_placeholder
from returnn.util.basic import BackendEngine, BehaviorVersion

v1 = tf.compat.v1
log.initialize(verbosity=[1])
BackendEngine.select_engine(engine=BackendEngine.TensorFlow)

ENOUGH_VALUES = 20000
MOST_ROUNDS = 500
SEQUENCES, FRAMES = 2, 6


def first_values(session, variable):
    """Its values if they are fixed, and otherwise how they are spread."""
    draws = [session.run(variable.initial_value) for _ in range(2)]
    if numpy.array_equal(*draws):
        return {"values": numpy.ravel(draws[0]).tolist()}
    rounds = min(MOST_ROUNDS, ENOUGH_VALUES // draws[0].size)
    draws += [session.run(variable.initial_value) for _ in range(rounds)]
    values = numpy.ravel(draws).astype(float)
    mean, deviation = values.mean(), values.std()
    kurtosis = (((values - mean) / deviation) ** 4).mean()
    return {"mean": mean, "deviation": deviation, "kurtosis": kurtosis, "count": values.size}


def one_step(session, network, variables):
    """On inputs of ones: the outputs by sequence, and the variables that have a gradient."""
    feed = {network.train_flag: True, network.extern_data.get_batch_info().dim: SEQUENCES}
    for data in network.extern_data.data.values():
        feed[data.placeholder] = numpy.ones([SEQUENCES, FRAMES, *data.batch_shape[2:]])
        feed[data.get_sequence_lengths()] = [FRAMES] * SEQUENCES
    outputs = {
        name: layer.output.copy_as_batch_major().placeholder
        for name, layer in network.layers.items()
        if layer.is_output_layer()
    }
    gradients = tf.gradients([tf.reduce_sum(output) for output in outputs.values()], variables)
    reached = {v.op.name: tf.norm(g) for v, g in zip(variables, gradients) if g is not None}
    session.run(v1.global_variables_initializer())
    values, norms = session.run((outputs, reached), feed)
    return {
        "outputs": {name: value.tolist() for name, value in values.items()},
        "trained": sorted(name for name, norm in norms.items() if norm > 0),
    }


def observe(settings, runs):
    config = Config(settings)
    BehaviorVersion._reset()
    BehaviorVersion.set(settings.get("behavior_version"))
    with tf.Graph().as_default() as graph, global_config_ctx(config), v1.Session() as session:
        network = TFNetwork(config=config, train_flag=get_global_train_flag_placeholder())
        network.construct_from_dict(settings["network"])
        variables = [v for v in v1.global_variables() if v.dtype.is_floating]
        names = [op.name for op in graph.get_operations()]

        def changed(suffix):
            own = (v.op.name for v in variables)
            return sorted(v for v in own if any(name.startswith(v + suffix) for name in names))

        return {
            "first": {v.op.name: first_values(session, v) for v in variables},
            "noisy": changed("_variational_noise"),
            "dropped": changed("_weight_dropout"),
            **(one_step(session, network, variables) if runs else {}),
        }


def attempt(job):
    try:
        return observe(job["settings"], job.get("runs"))
    except Exception as error:
        return {"error": repr(error)}


with open(sys.argv[1]) as jobs, open(sys.argv[2], "w") as results:
    json.dump([attempt(job) for job in json.load(jobs)], results)
