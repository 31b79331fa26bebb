"""When a top-level statement fails, all that it might have changed becomes unavailable."""

import ast
import builtins
import os
import sys
import traceback
import types
from typing import Any, Dict, Iterator, List, Optional, Set

from .source_files import FUNCTION_NODES, definition_of, marked_nodes
from .unavailable import CannotBeHad, Cause, Unavailable, cause_in, spoil, user_files

_READING_METHODS = frozenset("get items keys values copy index count".split())
_READING_FUNCTIONS = frozenset(["format", "join", "dump", "dumps", "write", "deepcopy", "pprint"])
_OWN_SCOPES = FUNCTION_NODES + (
    ast.ClassDef,
    ast.ListComp,
    ast.SetComp,
    ast.DictComp,
    ast.GeneratorExp,
)

# Failures that are the config's own, rather than a lack of this machine.
own_errors: List[Cause] = []
# Missing code that could have defined any name: `import *`, `exec` and the like.
wildcards: List[Cause] = []


def cause_of(error: BaseException) -> Cause:
    if isinstance(error, CannotBeHad):
        return error.cause
    known = cause_in(str(error)) or cause_in(getattr(error, "filename", None))
    if known or ("Unavailable" in str(error) and Unavailable.latest):
        return known or Unavailable.latest
    if isinstance(error, NameError) and wildcards:
        return wildcards[-1]._replace(text="%s (%s)" % (wildcards[-1].text, error))
    frames = list(traceback.walk_tb(error.__traceback__))
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    place = ([None] + [place for place in places if place[0] in user_files])[-1]
    if isinstance(error, KeyError) and frames[-1][0].f_locals.get("self") is os.environ:
        return Cause("the environment variable %s, which is not set" % error, place, "Set it.")
    name = type(error).__name__
    cause = Cause(
        "a statement that fails with " + (name + ": " + str(error) if str(error) else name), place
    )
    if not isinstance(error, (OSError, ImportError)):
        own_errors.append(cause)
    return cause


class Guard:
    """Stands around each top-level statement."""

    def __init__(self, index: int) -> None:
        self.statement = marked_nodes[index][1]
        self.namespace = sys._getframe(1).f_globals

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: Optional[BaseException], trace: Any) -> bool:
        if error is None or isinstance(error, (MemoryError, KeyboardInterrupt)):
            return False
        _Damage(cause_of(error)).of_statement(self.statement, self.namespace)
        return True


def _root(node: Any) -> Optional[str]:
    """The `a` of `a["b"].c()`."""
    while isinstance(node, (ast.Subscript, ast.Attribute, ast.Call, ast.Starred)):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else None


def _names_in(node: Any) -> Set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _bound_names(node: Any) -> Iterator[str]:
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        yield node.id
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(node, _OWN_SCOPES):
        yield from [node.name] if hasattr(node, "name") else []
    else:
        for child in ast.iter_child_nodes(node):
            yield from _bound_names(child)


def _changed_names(node: Any, skipped: List[Any]) -> Set[Optional[str]]:
    """The names whose objects the code may change in place, directly or under another name."""
    changed: Set[Optional[str]] = set()
    aliases = []
    for part in ast.walk(node):
        if isinstance(part, (ast.Subscript, ast.Attribute)):
            if not isinstance(part.ctx, ast.Load) and part not in skipped:
                changed.add(_root(part))
        elif isinstance(part, ast.AugAssign):
            changed.add(_root(part.target))
        elif isinstance(part, ast.Call):
            method = getattr(part.func, "attr", None)
            if method and method not in _READING_METHODS:
                changed.add(_root(part.func))
            function = getattr(part.func, "id", None) or ("" if method else _root(part.func) or "")
            is_builtin = hasattr(builtins, function) or function.startswith("__")
            if not is_builtin and (method or function) not in _READING_FUNCTIONS:
                changed.update(
                    map(_root, part.args + [each.value for each in part.keywords if each.arg])
                )
        elif isinstance(part, ast.Assign):
            targets = {name for target in part.targets for name in _bound_names(target)}
            aliases.append((targets, {_root(part.value)}))
        elif isinstance(part, (ast.For, ast.comprehension)):
            aliases.append((_names_in(part.target), _names_in(part.iter)))
    while True:
        more = {name for targets, sources in aliases if targets & changed for name in sources}
        if more <= changed:
            return changed
        changed |= more


def _is_users(value: Any) -> bool:
    """Whether it is an instance of a class whose methods are in the user's files."""
    return any(map(definition_of, _methods(type(value))))


def _methods(owner: type) -> List[Any]:
    members = [
        getattr(each, "__func__", each) for base in owner.__mro__ for each in vars(base).values()
    ]
    return [member for member in members if isinstance(member, types.FunctionType)]


class _Damage:
    def __init__(self, cause: Cause) -> None:
        self.cause = cause
        self.seen: Set[int] = set()

    def of_statement(self, statement: Any, namespace: Dict[str, Any]) -> None:
        targets = statement.targets if isinstance(statement, ast.Assign) else []
        assigned = [target for target in targets if self._assign(target, namespace)]
        if _names_in(statement) & {"exec", "globals", "locals"} and isinstance(
            statement, (ast.Expr, ast.With)
        ):
            wildcards.append(self.cause)
        self._of_code(statement, namespace, assigned)
        for name in _bound_names(statement):
            namespace[name] = Unavailable(self.cause)

    def _assign(self, target: Any, namespace: Dict[str, Any]) -> bool:
        """After `a["b"] = failing()`, the rest of `a` is still known."""
        if not isinstance(target, ast.Subscript):
            return False
        assignment = ast.Assign([target], ast.Name("__failed__", ast.Load()))
        module = ast.Module([ast.copy_location(assignment, target)], [])
        try:
            code = compile(ast.fix_missing_locations(module), "<failure>", "exec")
            exec(code, namespace, {"__failed__": Unavailable(self.cause)})
        except (Exception, CannotBeHad):
            return False
        return True

    def _of_code(self, node: Any, namespace: Dict[str, Any], skipped: List[Any]) -> None:
        values = [namespace.get(name) for name in _names_in(node)]
        attributes = {part.attr for part in ast.walk(node) if isinstance(part, ast.Attribute)}
        for value in values:
            is_module = isinstance(value, types.ModuleType)
            for each in map(vars(value).get, attributes) if is_module else [value]:
                self._of_calling(each)
        for name in _changed_names(node, skipped) & set(namespace):
            if self._spoil(namespace[name]):
                namespace[name] = Unavailable(self.cause)

    def _spoil(self, value: Any) -> bool:
        if isinstance(value, (dict, list, set)):
            spoil(value, self.cause)
            return True
        if not _is_users(value):
            return False
        for member in getattr(value, "__dict__", {}).values():
            spoil(member, self.cause)
        return True

    def _of_calling(self, value: Any) -> None:
        if id(value) in self.seen:
            return
        self.seen.add(id(value))
        if isinstance(value, types.MethodType):
            self._spoil(value.__self__)
            self._of_calling(value.__func__)
        elif not isinstance(value, types.FunctionType):
            for method in _methods(value if isinstance(value, type) else type(value)):
                self._of_calling(method)
        elif definition_of(value):
            self._of_function(value, definition_of(value)[1])

    def _of_function(self, function: Any, node: Any) -> None:
        own = set(function.__code__.co_varnames + function.__code__.co_cellvars)
        visible = {**function.__globals__, **closure_of(function)}
        visible = {name: value for name, value in visible.items() if name not in own}
        before = dict(visible)
        self._of_code(node, visible, [])
        rebound = {name for name in visible if visible[name] is not before[name]}
        rebound -= set(function.__code__.co_freevars)
        rebound.update(
            name
            for part in ast.walk(node)
            if isinstance(part, ast.Global)
            for name in part.names
            if name in _stored_names(node)
        )
        for name in rebound:
            function.__globals__[name] = Unavailable(self.cause)


def _stored_names(node: Any) -> Set[str]:
    return {
        part.id
        for part in ast.walk(node)
        if isinstance(part, ast.Name) and not isinstance(part.ctx, ast.Load)
    }


def closure_of(function: Any) -> Dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # The variable was never assigned.
            pass
    return values
