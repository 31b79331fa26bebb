"""Prints how far STEM.step.onnx, driven as the manual says, is from STEM.onnx."""

import json
import sys

import numpy as np
import onnxruntime as ort

whole, step = (ort.InferenceSession(f"{sys.argv[1]}{name}.onnx") for name in ("", ".step"))
described = json.loads(whole.get_modelmeta().custom_metadata_map["returnn_migrate.graphs"])
labels = np.array([[3, 1, 4, 1, 5], [2, 7, 1, 8, 2]], np.int32)
(expected,) = whole.run(["output"], {"data": labels, "data_lengths": np.array([5, 5], np.int32)})

slots = described["languageModel"]["state"]
sizes = {"batch": len(labels), "history": 0}
state = [np.zeros([sizes.get(size, size) for size in x["shape"]], x["dtype"]) for x in slots]
errors = []
for position, label in enumerate(labels.T):
    feeds = {"label": label, **{x["input"]: value for x, value in zip(slots, state)}}
    logits, *state = step.run(["logits", *(x["output"] for x in slots)], feeds)
    probs = np.exp(logits) / np.exp(logits).sum(-1, keepdims=True)
    errors.append(np.abs(probs - expected[:, position]).max())
print(max(errors))
