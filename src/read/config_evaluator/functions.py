"""Finds the source of a config's function and the values that it names."""

import ast
import dis
import types
from typing import Any, Dict, Iterator, List, NamedTuple, Optional, Set, Tuple

from .failures import closure_of
from .source_files import SourceFile, definition_of
from .unavailable import Place


class Captured(NamedTuple):
    source: str
    place: Place
    scope: Dict[str, Any]
    # Every name in the code, attributes too.
    names: Set[str]


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def capture(function: types.FunctionType) -> Optional[Captured]:
    definition = definition_of(function)
    if not definition:
        return None
    file, node = definition
    codes = list(_code_objects(function.__code__))
    instructions = [each for code in codes for each in dis.get_instructions(code)]
    loaded = {each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    scope = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
    scope.update(closure_of(function))
    replacements = _pin_defaults(function, node, scope, loaded)
    names = {name for code in codes for name in code.co_names}
    source = _source(file, node, replacements)
    return Captured(source, (file.path, node.lineno), dict(sorted(scope.items())), names)


def _pin_defaults(
    function: Any, node: Any, scope: Dict[str, Any], loaded: Set[str]
) -> List[Tuple[Any, str]]:
    """Defaults were computed at definition, as in `lambda x, i=i:`, so their values join the scope."""
    values = function.__defaults__ or ()
    positional = (node.args.posonlyargs + node.args.args)[-len(values) :]
    defaults = list(zip(positional, node.args.defaults, values))
    for parameter, default in zip(node.args.kwonlyargs, node.args.kw_defaults):
        if default:
            defaults.append((parameter, default, function.__kwdefaults__[parameter.arg]))
    replacements = []
    for parameter, default, value in defaults:
        if not any(isinstance(part, ast.Name) for part in ast.walk(default)):
            continue
        name = default.id if isinstance(default, ast.Name) else parameter.arg + "_default"
        while scope.get(name, None if name in loaded else value) is not value:
            name += "_"
        scope[name] = value
        replacements.append((default, name))
    return replacements


def _source(file: SourceFile, node: Any, replacements: List[Tuple[Any, str]]) -> str:
    # Python's columns count UTF-8 bytes.
    lines = [line.encode() for line in file.lines[node.lineno - 1 : node.end_lineno]]
    indent = lines[0][: len(lines[0]) - len(lines[0].lstrip())]

    def offset(line: int, column: int) -> int:
        return sum(len(each) + 1 for each in lines[: line - node.lineno]) + column

    text = b"\n".join(lines)[: offset(node.end_lineno, node.end_col_offset)]
    for default, name in reversed(replacements):
        start, end = offset(default.lineno, default.col_offset), offset(
            default.end_lineno, default.end_col_offset
        )
        # The line breaks stay, so that later lines keep their numbers.
        text = text[:start] + name.encode() + b"\n" * text.count(b"\n", start, end) + text[end:]
    kept = _lines_inside_strings(node)
    numbered = enumerate(text[node.col_offset :].split(b"\n"), node.lineno)
    dedented = [
        line[len(indent) :] if line.startswith(indent) and number not in kept else line
        for number, line in numbered
    ]
    return b"\n".join(dedented).decode()


def _lines_inside_strings(node: Any) -> Set[int]:
    """Indenting these differently would change a value. Docstrings have none that matters."""
    docstrings = [part.value for part in ast.walk(node) if isinstance(part, ast.Expr)]
    strings = [part for part in ast.walk(node) if isinstance(part, (ast.Constant, ast.JoinedStr))]
    return {
        line
        for each in strings
        if each not in docstrings
        for line in range(each.lineno + 1, each.end_lineno + 1)
    }
