"""Scores, searches and trains with each exported config of a list, and writes what RETURNN gave."""

import json
import sys
import traceback

import numpy
import tensorflow as tf
from returnn.config import Config, global_config_ctx
from returnn.log import log
from returnn.tf.network import TFNetwork
from returnn.tf.updater import Updater
from returnn.tf.util.basic import get_global_train_flag_placeholder
from returnn.util.basic import BackendEngine, BehaviorVersion

v1 = tf.compat.v1
log.initialize(verbosity=[1])
BackendEngine.select_engine(engine=BackendEngine.TensorFlow)


def feed_for(network, inputs):
    feed = {}
    for key, data in network.extern_data.data.items():
        given = inputs[key]
        feed[data.placeholder] = numpy.reshape(given["values"], given["shape"])
        for dim, size, lengths in zip(data.dims, given["shape"], given["lengths"]):
            if dim.is_batch_dim():
                feed[network.extern_data.get_batch_info().dim] = size
            elif lengths:
                feed[dim.dyn_size_ext.placeholder] = lengths
    return feed


def fetches_of(layer):
    data = layer.output
    if data.have_batch_axis():
        data = data.copy_as_batch_major()
    ragged = [dim.dimension is None and not dim.is_batch_dim() for dim in data.dims]
    lengths = {at: data.get_dynamic_size(at) for at, flag in enumerate(ragged) if flag}
    fetches = {"values": data.placeholder, "lengths": lengths}
    if data.beam:
        fetches["scores"] = layer.get_search_choices().beam_scores
    return ["batch" if dim.is_batch_dim() else dim.description for dim in data.dims], fetches


def describe(names, found):
    values = numpy.asarray(found["values"])
    axes = [{"name": name, "size": size} for name, size in zip(names, values.shape)]
    for at, lengths in found["lengths"].items():
        axes[at]["lengths"] = numpy.ravel(lengths).tolist()
    result = {"axes": axes, "values": [repr(float(value)) for value in values.flat]}
    if "scores" in found:
        result["scores"] = found["scores"].ravel().tolist()
    return result


def run(case, task):
    with tf.Graph().as_default(), v1.Session() as session:
        config = Config({"task": task})
        config.load_file(case["config"])
        BehaviorVersion.set(config.int("behavior_version", None))
        with global_config_ctx(config):
            searches = task == "search"
            flag = False if searches else get_global_train_flag_placeholder()
            network = TFNetwork(
                config=config, train_flag=flag, eval_flag=not searches, search_flag=searches
            )
            network.construct_from_dict(config.typed_value("network"))
            network.initialize_params(session)
            network.load_params_from_file(case["checkpoint"], session)
            feed = feed_for(network, case["inputs"])
            if searches:
                names, fetches = fetches_of(network.get_layer(config.value("search_output_layer", "")))
                return describe(names, session.run(fetches, feed))
            result = score(case, network, session, {**feed, flag: False})
            return {**result, **train(case, config, network, session, {**feed, flag: True})}


def score(case, network, session, feed):
    outputs = {name: fetches_of(network.get_layer(name)) for name in case["outputs"]}
    losses = {
        name: (tf.reduce_sum(loss.get_loss_value()), tf.convert_to_tensor(loss.get_norm_factor()))
        for name, loss in network.get_losses_initialized()[0].items()
    }
    objective = tf.convert_to_tensor(network.get_objective())
    wanted = {name: fetches for name, (_, fetches) in outputs.items()}
    found, losses, objective = session.run((wanted, losses, objective), feed)
    return {
        "outputs": {name: describe(names, found[name]) for name, (names, _) in outputs.items()},
        "losses": {name: [float(sum_), float(sum_ * by)] for name, (sum_, by) in losses.items()},
        "objective": float(objective),
    }


def train(case, config, network, session, feed):
    trainable = network.get_trainable_params()
    result = {"trainable": sum(int(numpy.prod(variable.shape)) for variable in trainable)}
    if not trainable:
        return result
    if not network.losses_dict:
        # So that a model with no loss has something to learn from.
        outputs = [network.get_layer(name).output for name in case["outputs"]]
        floats = [x.placeholder for x in outputs if x.dtype == "float32"]
        network.total_objective += sum(tf.reduce_mean(x**2) for x in floats)
    updater = Updater(config=config, network=network, initial_learning_rate=0.01)
    updater.set_trainable_vars(trainable)
    updater.set_learning_rate(0.01, session=session)
    step = updater.get_optim_op(lambda: updater.init_optimizer_vars(session))
    before = session.run(trainable)
    session.run(step, feed)
    changes = [numpy.abs(new - old).max() for old, new in zip(before, session.run(trainable))]
    return {**result, "step": repr(float(numpy.max(changes)))}


def main(cases_file, results_file):
    results = []
    with open(cases_file) as file:
        cases = json.load(file)
    for case in cases:
        print("===", case["config"], flush=True)
        try:
            result = run(case, "train")
            if case["searches"]:
                result["search"] = run(case, "search")
        except Exception as error:
            traceback.print_exc(file=sys.stdout)
            result = {"error": "%s: %s" % (type(error).__name__, getattr(error, "message", error))}
        results.append(result)
    with open(results_file, "w") as file:
        json.dump(results, file)


main(*sys.argv[1:])
