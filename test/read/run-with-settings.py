"""Reads {"config", "variants"}; prints what RETURNN computes with each variant's settings added."""

import json
import sys

import numpy
import tensorflow as tf
from returnn.config import Config, global_config_ctx
from returnn.log import log
from returnn.tf.network import TFNetwork
from returnn.tf.util.basic import get_global_train_flag_placeholder
from returnn.util.basic import BackendEngine

v1 = tf.compat.v1
log.initialize(verbosity=[1])
BackendEngine.select_engine(engine=BackendEngine.TensorFlow)


def run(settings, search):
    config = Config(json.loads(json.dumps(settings)))
    random = numpy.random.RandomState(1)
    with tf.Graph().as_default(), v1.Session() as session, global_config_ctx(config):
        flag = False if search else get_global_train_flag_placeholder()
        net = TFNetwork(config=config, train_flag=flag, eval_flag=True, search_flag=search)
        net.construct_from_dict(config.typed_value("network"))
        session.run(v1.global_variables_initializer())
        weights = sorted(net.get_trainable_params(), key=lambda variable: variable.name)
        for variable in weights:
            variable.load(random.normal(size=variable.shape), session)
        data, classes = net.extern_data.data["data"], net.extern_data.data["classes"]
        feed = {
            net.extern_data.get_batch_info().dim: 2,
            data.placeholder: random.normal(size=(2, 5, data.dim)),
            data.get_sequence_lengths(): [5, 3],
            classes.placeholder: random.randint(classes.dim, size=(2, 4)),
            classes.get_sequence_lengths(): [3, 4],
        }
        output = net.get_default_output_layer()
        if search:
            wanted = [output.output.placeholder, output.get_search_choices().beam_scores]
            return session.run(wanted, feed)
        logged = net.get_fetches_dict(with_summary=True)
        objective = net.get_objective()
        gradients = [tf.convert_to_tensor(each) for each in tf.gradients(objective, weights)]
        wanted = [output.output.placeholder, objective, *gradients]
        runs = [session.run([wanted, logged], {**feed, flag: trains}) for trains in (False, True)]
        return [value for values, _ in runs for value in values]


request = json.load(sys.stdin)
results = [
    [
        numpy.ravel(value).tolist()
        for search in (False, True)
        for value in run({**request["config"], **variant}, search)
    ]
    for variant in request["variants"]
]
print("\n" + json.dumps(results))
