"""Prints what the installed RETURNN's TensorFlow nets read from the config, by its source alone."""

import ast
import importlib.util
import json
from pathlib import Path

spec = importlib.util.find_spec("returnn")
root = Path(spec.origin).parent
patterns = ["tf/layers/*.py", "tf/util/*.py", "tf/network.py", "tf/native_op.py", "tf/sprint.py"]
trees = [
    ast.parse(file.read_text()) for each in [*patterns, "tensor/*.py"] for file in root.glob(each)
]
basics = ast.parse((root / "util/basic.py").read_text())
helpers = {
    node.name: node
    for tree in (basics, ast.parse((root / "config.py").read_text()))
    for node in tree.body
    if isinstance(node, ast.FunctionDef)
}


def name_of(node):
    if isinstance(node, ast.Call):
        return name_of(node.func)
    return getattr(node, "attr", None) or getattr(node, "id", "")


def is_config(node):
    if isinstance(node, ast.Attribute) and node.attr in ("typed_dict", "dict"):
        return is_config(node.value)
    if isinstance(node, ast.Attribute) and name_of(node.value) == "returnn":
        return False
    return name_of(node) in ("config", "_config", "get_config", "get_global_config")


def key_read_by(node):
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        given = node.args + [keyword.value for keyword in node.keywords if keyword.arg == "key"]
        return given[0] if given and is_config(node.func.value) else None
    if isinstance(node, ast.Subscript) and is_config(node.value):
        return node.slice
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], (ast.In, ast.NotIn)):
        return node.left if is_config(node.comparators[0]) else None
    return None


def is_handed_config(call):
    return any(map(is_config, call.args + [keyword.value for keyword in call.keywords]))


def versions_in(node):
    if isinstance(node, ast.Compare) and ast.unparse(node.left).endswith("BehaviorVersion.get()"):
        return [ast.literal_eval(node.comparators[0])]
    if isinstance(node, ast.keyword) and node.arg in ("version", "behavior_version"):
        return [node.value.value] if isinstance(node.value, ast.Constant) else []
    return []


keys, versions = set(), set()
for tree in trees:
    for node in ast.walk(tree):
        key = key_read_by(node)
        if key is not None:
            keys.add(key.value if isinstance(key, ast.Constant) else ast.unparse(key))
        versions.update(version for version in versions_in(node) if isinstance(version, int))
        # A function elsewhere that is handed the config is scanned too.
        if isinstance(node, ast.Call) and name_of(node) in helpers and is_handed_config(node):
            trees.append(helpers.pop(name_of(node)))

[latest] = [
    node.value.value
    for node in ast.walk(basics)
    if isinstance(node, ast.Assign) and name_of(node.targets[0]) == "_latest_behavior_version"
]
print(json.dumps({"keys": sorted(keys), "versions": sorted(versions), "latest": latest}))
