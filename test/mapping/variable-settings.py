"""Reads a list of configs; prints whether RETURNN trains each variable, and with which L2."""

import json
import sys

import numpy
import tensorflow as tf
from returnn.config import Config
from returnn.log import log
from returnn.tf.network import TFNetwork
from returnn.util.basic import BackendEngine, BehaviorVersion

v1 = tf.compat.v1
log.initialize(verbosity=[1])
BackendEngine.select_engine(engine=BackendEngine.TensorFlow)


def settings_of(config):
    BehaviorVersion.set(config["behavior_version"])
    with tf.Graph().as_default(), v1.Session() as session:
        net = TFNetwork(config=Config(config), train_flag=True)
        net.construct_from_dict(config["network"])
        penalty = tf.convert_to_tensor(net.get_total_constraints(), tf.float32)
        trained = [variable.op.name for variable in net.get_trainable_params()]
        found = {}
        for variable in v1.global_variables():
            if not variable.dtype.is_floating:
                continue
            variable.load(numpy.ones(variable.shape), session)
            [slope] = tf.gradients(penalty, variable)
            l2 = 0 if slope is None else session.run(slope).mean() / 2
            found[variable.op.name] = {"trainable": variable.op.name in trained, "l2": float(l2)}
        return found


print("\n" + json.dumps([settings_of(config) for config in json.load(sys.stdin)]))
