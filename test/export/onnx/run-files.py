"""Checks ONNX files and runs each on the arrays beside it. Reads a JSON list of stems."""

import json
import sys

import numpy
import onnx
import onnxruntime

for stem in json.load(sys.stdin):
    onnx.checker.check_model(f"{stem}.onnx", full_check=True)
    session = onnxruntime.InferenceSession(f"{stem}.onnx", providers=["CPUExecutionProvider"])
    given = numpy.load(f"{stem}.in.npz")
    results = session.run(None, {x.name: given[x.name] for x in session.get_inputs()})
    names = [y.name for y in session.get_outputs()]
    numpy.savez(f"{stem}.out.npz", **dict(zip(names, results, strict=True)))
print(json.dumps("done"))
