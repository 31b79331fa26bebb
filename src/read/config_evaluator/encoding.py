"""Writes a config's values as JSON: the `$` forms of a net file, and dicts as placed entries."""

import collections.abc
import enum
import functools
import numbers
import os
import re
import types
from typing import Any, Dict, List, Optional, Set, Tuple

from . import dims, functions, libraries
from .source_files import site_of
from .unavailable import Cause, Place, Unavailable, cause_in, handed_out, user_files

# A path of keys, each with the place where it was written.
Trail = Tuple[Tuple[Any, Optional[Place]], ...]

_PARTIAL_SOURCE = "lambda *args, **kwargs: function(*bound, *args, **{**keywords, **kwargs})"
_STAND_INS = {
    id(member): name for name, member in reversed(list(libraries.returnn_members.items()))
}
_MAX_MISSING = 20


class TooLarge(Exception):
    pass


def entries(pairs: Any) -> Dict[str, Any]:
    return {"entries": [[key, value, None] for key, value in pairs]}


class Encoder:
    def __init__(self, request: Dict[str, Any], namespace: Dict[str, Any], epoch: Any) -> None:
        self.limits = request["limits"]
        self.global_reference = re.compile(request["globalReference"])
        self.namespace = namespace
        self.epoch = epoch
        self.dims: Dict[str, Any] = {}
        self.python: Dict[str, Any] = {}
        self.globals: Dict[str, Any] = {}
        # What the net needs and cannot have; what it can do without; keys that were written twice.
        self.missing: Dict[Cause, Trail] = {}
        self.left_opaque: Dict[Cause, Trail] = {}
        self.repeats: List[Any] = []
        self._object_ids: Dict[int, Tuple[Any, str]] = {}
        self._module_scopes: Dict[int, Dict[str, Any]] = {}
        self._count = 0

    def encode(self, value: Any, trail: Trail) -> Any:
        """The trail starts with a setting's name, with `network`, or with None inside a function's scope."""
        self._count += 1
        if self._count > self.limits["values"]:
            raise TooLarge(
                "the net has more than %d values, which is the limit" % self.limits["values"]
            )
        if len(trail) > self.limits["nesting"]:
            raise TooLarge(
                "the net contains itself, or is nested more than %d deep, which is the limit"
                % self.limits["nesting"]
            )
        if cause_in(value):
            return self._unavailable(value, cause_in(value), trail)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, enum.Enum) and isinstance(value, (str, int)):
            return self.encode(value.value, trail)
        if isinstance(value, str):
            self._add_globals(value)
            return value
        if isinstance(value, numbers.Integral):
            return int(value)
        if isinstance(value, numbers.Real):
            return {"$float": repr(float(value))}
        if id(value) in handed_out and trail[0][0] == "network":
            self.missing.setdefault(handed_out[id(value)][1], trail)
        if isinstance(value, collections.abc.Mapping):
            return self._dict(value, trail)
        if isinstance(
            value, (list, tuple, range, collections.abc.KeysView, collections.abc.ValuesView)
        ):
            return self._items(value, trail)
        if isinstance(value, (set, frozenset)):
            return self._items(sorted(value, key=_order_in_set), trail)
        return self._other(value, trail)

    def _other(self, value: Any, trail: Trail) -> Any:
        if isinstance(value, dims.Dim):
            return {"$dim": self._dim_id(value, trail)}
        if isinstance(value, dims.Data):
            return self._dict(value.options, trail)
        if isinstance(value, libraries.WrapEpochValue):
            return self.encode(value.get_value(self.epoch()), trail + ((None, None),))
        if isinstance(value, (bytes, os.PathLike)):
            return self.encode(os.fsdecode(value), trail)
        if hasattr(type(value), "tolist") and hasattr(value, "dtype"):
            listed = self.encode(value.tolist(), trail)
            is_known = (
                isinstance(listed, list) and not self.missing and "$python" not in repr(listed)
            )
            return {"$array": listed, "dtype": str(value.dtype)} if is_known else listed
        return {"$python": self._object_id(value)}

    def _items(self, values: Any, trail: Trail) -> Any:
        # An out_shape only asserts; with an axis that may be absent there is nothing to assert.
        if any(isinstance(item, dims.OptionalDim) for item in values):
            return None
        inner = trail + ((None, None),)
        return [
            self.encode(item, inner) for item in values if not isinstance(item, dims.ImplicitDim)
        ]

    def _dict(self, value: Any, trail: Trail) -> Any:
        if not all(isinstance(key, str) for key in value):
            return {"$dict": [self._items(pair, trail) for pair in value.items()]}
        placed = []
        for key, item in value.items():
            site = site_of(key)
            inner = trail + ((key, site and site.place),)
            if cause_in(key):
                self._unavailable(key, cause_in(key), trail)
                continue
            if site and site.repeats_line and trail[0][0]:
                is_layer = isinstance(item, dict) and "class" in item
                self.repeats.append(
                    {
                        "key": key,
                        "isLayer": is_layer,
                        "place": site.place,
                        "firstLine": site.repeats_line,
                    }
                )
            missing_before = dict(self.missing) if key == "vocab" else None
            encoded = self.encode(item, inner)
            # A vocabulary only names the labels, and the data says how many there are.
            if missing_before is not None and self.missing != missing_before and "dim" in value:
                self.missing = missing_before
            else:
                placed.append([key, encoded, site and site.place])
        return {"entries": placed}

    def _unavailable(self, value: Any, cause: Cause, trail: Trail) -> Any:
        is_name = isinstance(value, Unavailable) and value._imported_name
        option = str(trail[-1][0])
        if trail[0][0] and not (is_name and value._is_library and trail[0][0] == "network"):
            # A function can be bound later, and an initializer does not change what the net computes.
            # Nor does a label map, which serves an error rate.
            is_idle = option.endswith("_init") or option == "label_map"
            can_wait = (is_name and option == "eval") or is_idle
            found = self.left_opaque if can_wait else self.missing
            if len(found) < _MAX_MISSING:
                found.setdefault(cause, trail)
        if is_name:
            return {"$python": self._object_id(value)}
        return {"$python": self._new_row(object(), "<unavailable>")[0]}

    def _add_globals(self, text: str) -> None:
        for name in self.global_reference.findall(text):
            if name not in self.namespace:
                self.globals[name] = None
            elif name not in self.globals:
                self.globals[name] = None
                value = self.namespace[name]
                if cause_in(value):
                    self.left_opaque.setdefault(cause_in(value), ((name, None),))
                self.globals[name] = self._in_scope(value)

    def _in_scope(self, value: Any) -> Any:
        count = self._count
        try:
            return self.encode(value, ((None, None),))
        except TooLarge:
            self._count = count
            return {"$python": self._new_row(value, "<too large>")[0]}

    def _dim_id(self, dim: dims.Dim, trail: Trail) -> str:
        if dim.is_batch_dim():
            return "batch"
        if dim is dims.single_step_dim:
            return "single_step"
        key = "d%d" % dim.serial
        if key not in self.dims:
            row = self.dims[key] = {
                "kind": dim.kind,
                "name": "unnamed" if cause_in(dim.name) else dim.name,
            }
            size = self.encode(dim.size, trail)
            row["size"] = None if cause_in(dim.size) else size
            row["match_priority"] = dim.match_priority
            if dim.derivation:
                row.update(
                    op=dim.derivation[0],
                    of=[self._dim_id(each, trail) for each in dim.derivation[1:]],
                )
            if dim.same_as:
                row["same_as"] = self._dim_id(dim.same_as, trail)
        return key

    def _new_row(self, value: Any, name: str) -> Tuple[str, List[Any]]:
        key = "p%d" % len(self.python)
        self._object_ids[id(value)] = (value, key)
        self.python[key] = entries([("name", name)])
        return key, self.python[key]["entries"]

    def _object_id(self, value: Any) -> str:
        if id(value) in self._object_ids:
            return self._object_ids[id(value)][1]
        imported_from = _imported_name(value)
        named = value.func if isinstance(value, functools.partial) else value
        own_name = getattr(named, "__name__", None)
        name = own_name if isinstance(own_name, str) else type(named).__name__
        key, row = self._new_row(value, imported_from.rpartition(".")[2] if imported_from else name)
        captured = isinstance(value, types.FunctionType) and functions.capture(value)
        if captured:
            self._add_globals(captured.source)
            row.append(["source", captured.source, captured.place])
            row.append(["scope", self._scope(captured.scope, captured.names), None])
        elif isinstance(value, functools.partial):
            scope = {"bound": value.args, "function": value.func, "keywords": value.keywords}
            row.extend(
                [["source", _PARTIAL_SOURCE, None], ["scope", self._scope(scope, set()), None]]
            )
        elif imported_from:
            row.append(["imported_from", imported_from, None])
        return key

    def _scope(self, scope: Dict[str, Any], used_names: Set[str]) -> Any:
        encoded = entries((name, self._in_scope(value)) for name, value in scope.items())
        for value in scope.values():
            self._add_members(value, used_names, set())
        return encoded

    def _add_members(self, module: Any, used_names: Set[str], seen: Set[int]) -> None:
        """The scope of a user's own module holds the members that functions take from it."""
        is_users = (
            isinstance(module, types.ModuleType) and vars(module).get("__file__") in user_files
        )
        if not is_users or id(module) in seen:
            return
        seen.add(id(module))
        if id(module) not in self._module_scopes:
            self._module_scopes[id(module)] = entries([])
            self.python[self._object_id(module)]["entries"].append(
                ["scope", self._module_scopes[id(module)], None]
            )
        members = self._module_scopes[id(module)]["entries"]
        for name in sorted(used_names & set(vars(module))):
            if name not in [member[0] for member in members]:
                member = [name, None, None]
                members.append(member)
                member[1] = self._in_scope(vars(module)[name])
            self._add_members(vars(module)[name], used_names, seen)


def _order_in_set(item: Any) -> Any:
    if isinstance(item, dims.Dim):
        return (0, item.serial, "")
    return (1, item, "") if isinstance(item, numbers.Real) else (2, 0, repr(item))


def _imported_name(value: Any) -> Optional[str]:
    if isinstance(value, Unavailable):
        return value._imported_name
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, libraries.Config):
        return "returnn.config.global_config"
    if value is libraries.returnn_members.get("get_global_config"):
        return "returnn.config.get_global_config"
    if id(value) in _STAND_INS:
        return "returnn.tf.util.data." + _STAND_INS[id(value)]
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if type(value).__name__ == "ufunc" or module == __package__ + ".small_numpy":
        module = "numpy"
    if not isinstance(module, str) or not isinstance(name, str) or module == "__returnn_config__":
        return None
    return module + "." + name
