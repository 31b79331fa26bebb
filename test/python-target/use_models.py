"""Calls three generated models of one folder as a user would, with no config."""

import importlib
import json
import sys

import returnn.frontend as rf
import torch
from returnn.tensor import Tensor, batch_dim
from returnn.torch.frontend.bridge import rf_module_to_pt_module

folder = json.load(sys.stdin)["folder"]
sys.path.insert(0, folder)
decoder, lm, tied = map(importlib.import_module, ["decoder", "lm", "tied"])
rf.select_backend_torch()
rf.init_forward_step_run_ctx()
torch.manual_seed(1)
batch_dim.dyn_size_ext = rf.convert_to_tensor(torch.tensor(2, dtype=torch.int32), dims=[])


def given(module, raw):
    lengths = torch.tensor([raw.shape[1]] * 2, dtype=torch.int32)
    module.time_dim.dyn_size_ext = rf.convert_to_tensor(lengths, dims=[batch_dim])
    return Tensor("data", raw_tensor=raw, **module.extern_data["data"])


def steps_against_whole():
    model, labels = lm.get_model(), given(lm, torch.randint(20, (2, 5), dtype=torch.int32))
    whole, state, worst = model(data=labels)["output"], model.initial_state(), 0.0
    for at in range(5):
        label = rf.gather(labels, indices=at, axis=lm.time_dim)
        step = model.step(label, state, rf.constant(at, dims=()))
        difference = step.output - rf.gather(whole, indices=at, axis=lm.time_dim)
        state, worst = step.state, max(worst, difference.raw_tensor.abs().max().item())
    return worst


def searches():
    model, data = decoder.get_model(), given(decoder, torch.randn(2, 16, 8))
    # No hypothesis ends early.
    model.decoder.label_prob.bias.raw_tensor.data[0] = -100
    found = model(data=data, classes=decoder.support.BeamSearch(beam_size=1))["output"]
    order = sorted(found.dims, key=lambda dim: dim != batch_dim)
    encoded, state, labels = model.encode(data), model.decoder.initial_state(), []
    for _ in range(4):
        step = model.decoder.step(state, encoded)
        label = rf.reduce_argmax(step.log_probs, axis=decoder.classes_dim)
        state = model.decoder.advance(step, label)
        labels.append(label.raw_tensor)
    return {
        "beamOfOne": found.copy_compatible_to_dims_raw(order).reshape(2, -1).tolist(),
        "greedy": torch.stack(labels, 1).tolist(),
    }


with open(f"{folder}/tied.map.json") as file:
    mapped = json.load(file)["parameters"]
result = {
    "stepsAgainstWhole": steps_against_whole(),
    **searches(),
    "checkpointKeys": sorted(rf_module_to_pt_module(tied.get_model()).state_dict()),
    "mapKeys": sorted(mapped),
}
print(json.dumps(result))
