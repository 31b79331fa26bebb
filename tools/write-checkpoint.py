"""Has RETURNN initialise a net, save it and print its sizes: write-checkpoint.py NET.json PREFIX."""

import json
import sys

import returnn.tf.compat
import tensorflow as tf
from returnn.config import Config
from returnn.tf.network import TFNetwork

with open(sys.argv[1]) as file:
    config = Config(json.load(file))
with tf.Graph().as_default(), tf.compat.v1.Session() as session:
    network = TFNetwork(config=config)
    network.construct_from_dict(config.typed_value("network"))
    network.initialize_params(session)
    network.save_params_to_file(sys.argv[2], session)
    print(json.dumps([variable.shape.num_elements() for variable in network.get_params_list()]))
