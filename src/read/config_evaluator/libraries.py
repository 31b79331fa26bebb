"""Stand-ins for RETURNN and the frameworks, which are never loaded even where they are installed."""

import builtins
import re
from typing import Any, Callable, Dict

from . import dims
from .unavailable import Cause, Unavailable, cause_here

_RETURNN = re.compile(
    r"(returnn|crnn|TF(Util|Compat|Engine|Horovod|NativeOp|Updater|Network\w*)|Pretrain|Util|Config|Log)$"
)
_FRAMEWORKS = frozenset(["tensorflow", "torch", "theano", "keras", "jax", "horovod", "sisyphus"])


def is_library(module_name: str) -> bool:
    top = module_name.partition(".")[0]
    return top in _FRAMEWORKS or bool(_RETURNN.match(top))


class WrapEpochValue:
    def __init__(self, func: Callable[..., Any]) -> None:
        self.func = func

    def get_value(self, epoch: int) -> Any:
        return self.func(epoch=epoch)


class Config:
    """The `config` of a config file, as it is when no option is given on the command line."""

    def __init__(self, namespace: Dict[str, Any], load_file: Callable[[str], None]) -> None:
        self.typed_dict = namespace
        self.dict: Dict[str, Any] = {}
        self.load_file = load_file
        self.has = self.is_typed = namespace.__contains__
        self.set = namespace.__setitem__
        self.update = namespace.update

    def typed_value(self, key: str, default: Any = None, index: Any = None, **_: Any) -> Any:
        value = self.typed_dict.get(key, default)
        return value[index] if index is not None and isinstance(value, (list, tuple)) else value

    opt_typed_value = bool_or_other = typed_value

    def _converted(self, convert: Callable[[Any], Any], key: str, default: Any, index: Any) -> Any:
        value = self.typed_value(key, index=index)
        if value is None:
            return default
        return value if isinstance(value, Unavailable) else convert(value)

    def value(
        self, key: str, default: Any = None, index: Any = None, list_join_str: str = ","
    ) -> Any:
        def as_text(value: Any) -> str:
            return list_join_str.join(
                map(str, value if isinstance(value, (list, tuple)) else [value])
            )

        return self._converted(as_text, key, default, index)

    def is_true(self, key: str, default: Any = False) -> Any:
        return self._converted(builtins.bool, key, default, None)

    def int(self, key: str, default: Any = None, index: Any = 0) -> Any:
        return self._converted(builtins.int, key, default, index)

    def float(self, key: str, default: Any = None, index: Any = 0) -> Any:
        return self._converted(builtins.float, key, default, index)

    def bool(self, key: str, default: Any = None, index: Any = 0) -> Any:
        return self._converted(builtins.bool, key, default, index)

    def list(self, key: str, default: Any = None) -> Any:
        value = self.typed_dict.get(key, [] if default is None else default)
        return value if isinstance(value, (list, tuple)) else [value]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return Unavailable(cause_here("config.%s, which only RETURNN has" % name))


def _undecorated(function: Any = None, **_: Any) -> Any:
    return function or _undecorated


# RETURNN has moved these between its modules, so they are found by their last name in any of them.
returnn_members: Dict[str, Any] = {
    "Dim": dims.Dim,
    "DimensionTag": dims.Dim,
    "DimTypes": dims.DimTypes,
    "FeatureDim": dims.FeatureDim,
    "SpatialDim": dims.SpatialDim,
    "batch_dim": dims.batch_dim,
    "BatchDim": dims.batch_dim,
    "single_step_dim": dims.single_step_dim,
    "ImplicitSparseDim": dims.ImplicitDim,
    "ImplicitDynSizeDim": dims.ImplicitDim,
    "OptionalDim": dims.OptionalDim,
    "Data": dims.Data,
    "Tensor": dims.Data,
    "WrapEpochValue": WrapEpochValue,
    "cf": lambda filename: filename,
}


class LibraryName(Unavailable):
    """A dotted name in a library, such as `tensorflow.nn.relu`."""

    def __init__(self, name: str) -> None:
        super().__init__(Cause("%s, which is not loaded here" % name, None), name, True)

    def __getattr__(self, name: str) -> Any:
        is_returnn = _RETURNN.match(self._imported_name.partition(".")[0])
        if name == "__all__":
            return list(returnn_members) if is_returnn else []
        if is_returnn and name in returnn_members:
            return returnn_members[name]
        dotted = super().__getattr__(name)._imported_name
        return _undecorated if dotted == "tensorflow.function" else LibraryName(dotted)
