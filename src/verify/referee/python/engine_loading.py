"""Has RETURNN's own engine build a net and load its checkpoints."""

from typing import Any

import device_layout
import graph
import process_state
import tensorflow as tf
from returnn.config import set_global_config
from returnn.tf.engine import Engine
from returnn.util import basic as util


class LoadedEngine:
    def __init__(self, net: dict[str, Any], search: bool) -> None:
        process_state.forget_last_net()
        graph.set_behavior_version(None)
        config = graph.make_config(net, keeps_loading=True)
        set_global_config(config)
        graph.set_behavior_version(config.typed_value("behavior_version"))
        device_layout.follow(net.get("trained_on"))
        # The engine asks for a checkpoint's .meta file, and never reads it.
        util.get_model_filename_postfix = lambda: ".index"
        self.engine = Engine(config)
        self.engine.start_epoch = config.int("start_epoch", None)
        self.engine.use_search_flag = search
        self.engine.use_eval_flag = self.engine.use_dynamic_train_flag = not search
        self.engine.init_network_from_config(config)
        self.variables = {v.op.name: v for v in self.engine.network.get_params_list()}

    def describe(self) -> dict[str, Any]:
        return {"names": list(self.variables)}

    def values(self, _: list[bytes], name: str) -> tuple[dict[str, Any], list[bytes]]:
        return {}, [graph.floats(self.engine.tf_session.run(self.variables[name]))]

    def close(self) -> None:
        self.engine.tf_session.close()
        tf.compat.v1.reset_default_graph()
        set_global_config(None)
