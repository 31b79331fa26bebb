"""A model's file, imported as rnn.py would read it from a config."""

from __future__ import annotations

import importlib
import os
import sys
from types import ModuleType
from typing import Any

import returnn.frontend as rf
from returnn.config import Config, set_global_config
from returnn.util.basic import BehaviorVersion, get_fwd_compat_kwargs

from .places import Refusal, is_users

_HINT = (
    "A model file has `extern_data`, `get_model` and `forward_step`, as a config of rnn.py does."
)


def _root_and_package(folder: str) -> tuple[str, str]:
    """A file within a package may import its neighbours relatively."""
    names: list[str] = []
    while os.path.isfile(os.path.join(folder, "__init__.py")) and os.path.basename(folder):
        folder, name = os.path.split(folder)
        names.insert(0, name)
    return folder, ".".join(names)


class ModelFile:
    """`close` forgets what the file imported, so that the next may use the same names."""

    def __init__(self) -> None:
        self._known_modules = set(sys.modules)
        self._path = list(sys.path)
        self._versions = BehaviorVersion._get_state()
        self.exports: dict[str, Any] = {}

    def load(self, file: str) -> None:
        folder = os.path.dirname(file)
        root, package = _root_and_package(folder)
        sys.path[:0] = [folder, root]
        importlib.invalidate_caches()
        config = Config()
        set_global_config(config)
        module = ModuleType("verified_model")
        vars(module).update(__file__=file, __package__=package)
        sys.modules[module.__name__] = module
        with open(file, "rb") as source:
            exec(compile(source.read(), file, "exec", dont_inherit=True), vars(module))
        self.exports = vars(module)
        config.typed_dict.update(self.exports)
        latest = BehaviorVersion._latest_behavior_version
        BehaviorVersion._reset(self._versions)
        BehaviorVersion.set(self.exports.get("behavior_version") or latest)
        if not callable(self.exports.get("get_model")):
            raise Refusal("it has no function get_model.", _HINT)
        if not isinstance(self.exports.get("extern_data"), dict):
            raise Refusal("it has no dict extern_data.", _HINT)
        if not callable(self.exports.get("forward_step")):
            raise Refusal("it has no function forward_step.", _HINT)

    def call(self, name: str, **arguments: Any) -> Any:
        return self.exports[name](**arguments, **get_fwd_compat_kwargs())

    def make_model(self, device: str, seed: int = 1) -> Any:
        rf.init_train_step_run_ctx(train_flag=False)
        rf.set_random_seed(seed)
        model = self.call("get_model", epoch=1, step=0, device=device)
        if not isinstance(model, rf.Module):
            raise Refusal(f"its get_model gives a {type(model).__name__}, and no rf.Module.")
        return model

    def close(self) -> None:
        for name in set(sys.modules) - self._known_modules:
            if is_users(vars(sys.modules[name]).get("__file__") or ""):
                del sys.modules[name]
        sys.path[:] = self._path
        BehaviorVersion._reset(self._versions)
