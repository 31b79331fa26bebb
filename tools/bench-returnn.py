"""RETURNN's side of the benchmarks: bench-returnn.py NET.json REQUEST, which is JSON.

It prints what each stage has cost since the process began, and then the fastest of a few runs.
"""

import json
import sys
import time

request = json.loads(sys.argv[2])

import numpy
import returnn.tf.compat
import tensorflow as tf
from returnn.config import Config
from returnn.tf.network import TFNetwork
from returnn.util.basic import BehaviorVersion


def clock():
    return {"wall": time.time() - request["startedAt"], "cpu": time.process_time()}


def feed(data, length):
    random = numpy.random.default_rng(1)
    if data.sparse:
        values = random.integers(1, data.dim, (1, length))
    else:
        values = random.uniform(-1.7, 1.7, (1, length, data.dim))
    return {data.placeholder: values, data.get_sequence_lengths(): [length]}


def measure():
    with open(sys.argv[1]) as file:
        config = Config(json.load(file))
    for name in request.get("identities", []):
        config.typed_dict[name] = lambda x, **_: getattr(x, "placeholder", x)
    BehaviorVersion.set(config.typed_value("behavior_version"))
    network = TFNetwork(config=config, train_flag=False, search_flag=request.get("search", False))
    network.construct_from_dict(config.typed_value("network"))
    result = {"built": clock()}
    if "length" not in request:
        return result

    session = tf.compat.v1.Session()
    network.initialize_params(session)
    data, output = network.extern_data.data["data"], network.get_layer("output").output
    session.run(output.placeholder, feed(data, request["firstLength"]))
    result["ranOnce"] = clock()
    result["parameters"] = sum(each.shape.num_elements() for each in network.get_params_list())

    runs = []
    inputs = feed(data, request["length"])
    while len(runs) < request["runs"] and sum(run["wall"] for run in runs) < request["seconds"]:
        start = clock()
        result["values"] = session.run(output.placeholder, inputs).size
        runs.append({key: value - start[key] for key, value in clock().items()})
    result["run"] = {key: min(run[key] for run in runs) for key in ("wall", "cpu")}
    return result


with tf.Graph().as_default():
    print(json.dumps(measure()))
