"""Times a model in Python as rnn.py runs it: bench-pytorch.py MODEL.py REQUEST, which is JSON."""

from __future__ import annotations

import importlib
import json
import os
import sys
import time
from typing import Any, Callable

import returnn.frontend as rf
import torch
from returnn.torch.data import extern_data
from returnn.util.basic import BehaviorVersion


def caller(module: Any, model: Any, length: int) -> Callable[[], int]:
    template = extern_data.extern_data_template_from_config_opts(
        {"data": module.extern_data["data"]}
    )
    del template.data["seq_tag"]
    data = template["data"]
    if data.sparse_dim:
        values = torch.randint(1, data.dim, (1, length), dtype=torch.int32)
    else:
        values = torch.rand(1, length, data.dims[-1].dimension) * 3.4 - 1.7
    batch = {"data": values, "data:seq_len": torch.tensor([length], dtype=torch.int32)}

    def call() -> int:
        inputs = extern_data.raw_dict_to_extern_data(
            batch, extern_data_template=template, device="cpu"
        )
        rf.init_forward_step_run_ctx()
        with torch.no_grad():
            module.forward_step(model=model, extern_data=inputs)
        return int(rf.get_run_ctx().outputs["output"].raw_tensor.numel())

    return call


def measure(file: str, request: dict[str, Any]) -> dict[str, Any]:
    rf.select_backend_torch()
    BehaviorVersion.set(BehaviorVersion._latest_behavior_version)
    sys.path.insert(0, os.path.dirname(file))
    module = importlib.import_module(os.path.basename(file)[: -len(".py")])
    model = module.get_model()
    caller(module, model, request["firstLength"])()
    call = caller(module, model, request["length"])
    walls: list[float] = []
    cpus: list[float] = []
    while len(walls) < request["runs"] and sum(walls) < request["seconds"]:
        wall, cpu = time.perf_counter(), time.process_time()
        values = call()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return {"run": {"wall": min(walls), "cpu": min(cpus)}, "values": values}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], json.loads(sys.argv[2]))))
