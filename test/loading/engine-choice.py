"""Prints the checkpoint that RETURNN's engine chooses for each of the given configs."""

import json
import os
import sys

from returnn.config import Config
from returnn.engine.base import EngineBase
from returnn.util import basic as util

request = json.load(sys.stdin)
os.chdir(request["folder"])
util.BackendEngine.select_engine(engine=util.BackendEngine.TensorFlow)
util.get_model_filename_postfix = lambda: ".index"


def choice(keys):
    try:
        return EngineBase.get_epoch_model(Config(keys))[1]
    except (AssertionError, KeyError, ValueError):
        return "fails"


print(json.dumps([choice(keys) for keys in request["configs"]]))
