"""Runs the config and its neighbouring modules, with imports that never fail."""

import builtins
import importlib.machinery
import importlib.util
import os
import sys
import sysconfig
import types
from typing import Any, Dict

from . import effects, failures, libraries, small_numpy, source_files
from .overrides import OverridableConfig
from .source_files import SourceFile
from .unavailable import CannotBeHad, Unavailable, cause_here, cause_in, passing_on

_STANDARD_FOLDER = os.path.realpath(sysconfig.get_paths()["stdlib"]) + os.sep
_small_numpy = small_numpy.make_module()


def _import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> Any:
    top = name.partition(".")[0]
    # `import a.b` binds a, and `from a.b import c` looks into a.b.
    bound = name if fromlist else top
    if level == 0 and libraries.is_library(name):
        return libraries.LibraryName(bound)
    try:
        return builtins.__import__(name, globals, locals, fromlist, level)
    except ImportError as error:
        if bound == "numpy":
            return _small_numpy
        if effects.is_handled("ImportError", "ModuleNotFoundError"):
            raise
        text = "the module %r, which cannot be imported (%s)" % (name, error)
    except Exception as error:
        text = "the module %r, whose import fails with %s: %s" % (name, type(error).__name__, error)
    cause = cause_here(text, "Put the module beside the config or on PYTHONPATH.")
    if fromlist and "*" in fromlist:
        failures.wildcards.append(cause)
    return Unavailable(cause, bound)


def _read_source(path: str) -> str:
    with open(path, "rb") as file:
        content = file.read()
    try:
        return importlib.util.decode_source(content)
    except (SyntaxError, UnicodeDecodeError):
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return content.decode("utf-16" if is_utf16 else "latin-1").replace("\r\n", "\n")


def _source(code: Any, function_name: str) -> Any:
    """Configs include one another by `exec(open(path).read())`; this keeps the lines of that file."""
    if cause_in(code):
        raise CannotBeHad(cause_in(code))
    if function_name == "exec" and isinstance(code, str) and effects.files_read:
        path = os.path.abspath(effects.files_read[-1])
        if _read_source(path) == code:
            return SourceFile(path, code).compile()
    return code


def _converter(function: Any) -> Any:
    is_builtin = any(function is getattr(builtins, name) for name in source_files.CONVERTERS)
    return passing_on(function) if is_builtin else function


_user_builtins = {
    **vars(builtins),
    "open": effects.open_file,
    "__import__": _import,
    "__guard__": failures.Guard,
    "__key__": source_files.place_key,
    "__keywords__": source_files.place_keywords,
    "__lambda__": source_files.note_lambda,
    "__source__": _source,
    "__converter__": _converter,
    "__cannot_be_had__": CannotBeHad,
}


def _run(file: SourceFile, namespace: Dict[str, Any]) -> None:
    namespace["__builtins__"] = _user_builtins
    exec(file.compile(), namespace)


class _UserModuleLoader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: Any) -> None:
        _run(SourceFile(self.path, _read_source(self.path)), vars(module))


class _UserModuleFinder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> Any:
        if libraries.is_library(name):
            raise ModuleNotFoundError("%s is not loaded here" % name, name=name)
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if not spec or not isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            return None
        origin = os.path.realpath(spec.origin)
        if origin.startswith(_STANDARD_FOLDER) or "-packages" + os.sep in origin:
            return None
        spec.loader = _UserModuleLoader(name, os.path.abspath(spec.origin))
        return spec


def run_config(file: SourceFile, overrides: Dict[str, str]) -> OverridableConfig:
    """The result's `typed_dict` holds the config's globals."""
    # dataclasses and pickle look a class's module up by its name.
    module = sys.modules["__returnn_config__"] = types.ModuleType("__returnn_config__")
    namespace = vars(module)
    namespace["__file__"] = file.path

    def load_file(path: str) -> None:
        included = effects.open_file(path)
        if isinstance(included, Unavailable):
            failures.wildcards.append(cause_in(included))
            return
        included.close()
        _run(SourceFile(os.path.abspath(included.name), _read_source(included.name)), namespace)

    config = namespace["config"] = OverridableConfig(namespace, load_file, overrides)
    libraries.returnn_members["get_global_config"] = lambda *_, **__: config

    folder = root = os.path.dirname(file.path)
    while os.path.exists(os.path.join(root, "__init__.py")) and root != os.path.dirname(root):
        root = os.path.dirname(root)
    if root != folder:
        namespace["__package__"] = os.path.relpath(folder, root).replace(os.sep, ".")
    sys.path[:0] = [folder, root]
    sys.path.append(os.getcwd())
    sys.argv = ["rnn.py", file.path]
    sys.meta_path.insert(sys.meta_path.index(importlib.machinery.PathFinder), _UserModuleFinder)
    effects.prevent_effects(folder)
    _run(file, namespace)
    config.replace_variables()
    return config
