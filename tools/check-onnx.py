"""For each line with a JSON list of ONNX files, prints onnx.checker's first fault, or null."""

import json
import sys

import onnx


def fault_in(paths: list[str]) -> str | None:
    for path in paths:
        try:
            onnx.checker.check_model(path)
        except onnx.checker.ValidationError as error:
            return f"{path}: {str(error)[:500]}"
    return None


for line in sys.stdin:
    print(json.dumps(fault_in(json.loads(line))), flush=True)
