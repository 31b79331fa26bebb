"""Compiles a user's file so that its dict keys remember their lines and its statements may fail."""

import ast
import sys
from typing import Any, Dict, Iterable, List, NamedTuple, Optional, Tuple

from .unavailable import Place, user_files

FUNCTION_NODES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
# These pass an unavailable argument on, where Python's own would have to raise.
CONVERTERS = frozenset("len int float list tuple set dict sorted sum min max range".split())
_FILE_TESTS = frozenset(["exists", "isfile", "isdir", "is_file", "is_dir"])
# Python allows only 20 nested blocks, and each guard is one.
_MAX_GUARD_DEPTH = 6


class KeySite(NamedTuple):
    place: Place
    # The line of an earlier, equal key in the same literal.
    repeats_line: Optional[int]


# Compiled code names its sites, guarded statements and lambdas by their index here.
key_sites: List[KeySite] = []
marked_nodes: List[Tuple["SourceFile", Any]] = []


class SourceFile:
    def __init__(self, path: str, text: str) -> None:
        self.path = path
        self.lines = text.split("\n")
        self.tree = ast.parse(text, path)
        self.definitions: Dict[int, Any] = {}
        self.handled_ranges: List[Tuple[int, int, List[str]]] = []
        user_files[path] = self

    def compile(self) -> Any:
        tree = _Instrumenter(self).visit(self.tree)
        tree.body = self._guard_all(tree.body, 0)
        return compile(ast.fix_missing_locations(tree), self.path, "exec", dont_inherit=True)

    def handles(self, line: int, error_names: Iterable[str]) -> bool:
        """Only a handler that names the error counts: a catch-all may be meant for anything."""
        ranges = self.handled_ranges
        return any(
            first <= line <= last and set(names) & set(error_names) for first, last, names in ranges
        )

    def mark(self, node: Any) -> ast.Constant:
        marked_nodes.append((self, node))
        return ast.Constant(len(marked_nodes) - 1)

    def _guard_all(self, statements: List[Any], depth: int) -> List[Any]:
        return [self._guard(statement, depth) for statement in statements]

    def _guard(self, statement: Any, depth: int) -> Any:
        is_future = isinstance(statement, ast.ImportFrom) and statement.module == "__future__"
        is_docstring = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
        if (
            is_future
            or is_docstring
            or isinstance(statement, ast.Global)
            or depth > _MAX_GUARD_DEPTH
        ):
            return statement
        # An unconditional raise has nothing to do with this machine: the config means to stop.
        if depth == 0 and isinstance(statement, ast.Raise):
            return statement
        if isinstance(statement, (ast.If, ast.For, ast.While)):
            statement.orelse = self._guard_all(statement.orelse, depth + 1)
            # A `while` whose body fails would never end.
            if not isinstance(statement, ast.While):
                statement.body = self._guard_all(statement.body, depth + 1)
        if _leaves_loop(statement):
            return statement
        guard = ast.withitem(_call("__guard__", statement, self.mark(statement)), None)
        return ast.copy_location(ast.With([guard], [statement]), statement)


def _leaves_loop(node: Any) -> bool:
    """If such a statement fails, the whole loop around it is in doubt."""
    if isinstance(node, (ast.For, ast.While, ast.expr)):
        return False
    return isinstance(node, (ast.Break, ast.Continue)) or any(
        map(_leaves_loop, ast.iter_child_nodes(node))
    )


def _call(helper: str, location: Any, *arguments: Any) -> ast.Call:
    return ast.copy_location(ast.Call(ast.Name(helper, ast.Load()), list(arguments), []), location)


class _Instrumenter(ast.NodeTransformer):
    def __init__(self, file: SourceFile) -> None:
        self.file = file

    def _site(self, node: Any, repeats_line: Optional[int] = None) -> int:
        key_sites.append(KeySite((self.file.path, node.lineno, node.col_offset + 1), repeats_line))
        return len(key_sites) - 1

    def visit_Dict(self, node: ast.Dict) -> Any:
        self.generic_visit(node)
        last = {key.value: key for key in node.keys if isinstance(key, ast.Constant)}
        for index, key in enumerate(node.keys):
            if key is None:
                continue
            # A dict keeps the first of equal keys, with the last one's value.
            winner = last[key.value] if isinstance(key, ast.Constant) else key
            site = self._site(winner, None if winner is key else key.lineno)
            node.keys[index] = _call("__key__", key, key, ast.Constant(site))
        return node

    def visit_DictComp(self, node: ast.DictComp) -> Any:
        self.generic_visit(node)
        node.key = _call("__key__", node.key, node.key, ast.Constant(self._site(node.key)))
        return node

    def visit_Subscript(self, node: Any) -> Any:
        self.generic_visit(node)
        has_index_node = sys.version_info < (3, 9) and isinstance(node.slice, ast.Index)
        holder, field = (node.slice, "value") if has_index_node else (node, "slice")
        key = getattr(holder, field)
        if isinstance(node.ctx, ast.Store) and isinstance(key, ast.expr):
            if not isinstance(key, (ast.Slice, ast.Tuple)):
                setattr(holder, field, _call("__key__", key, key, ast.Constant(self._site(key))))
        return node

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name in ("exec", "eval") and node.args and not isinstance(node.args[0], ast.Starred):
            node.args[0] = _call("__source__", node, node.args[0], ast.Constant(name))
        if name in CONVERTERS:
            node.func = _call("__converter__", node.func, node.func)
        if name == "dict" and node.keywords:
            sites = tuple((each.arg, self._site(each.value)) for each in node.keywords if each.arg)
            return _call("__keywords__", node, node, ast.Constant(sites))
        return node

    def visit_Lambda(self, node: ast.Lambda) -> Any:
        self.generic_visit(node)
        return _call("__lambda__", node, node, self.file.mark(node))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        self.file.definitions[(node.decorator_list + [node])[0].lineno] = node
        return self.generic_visit(node)

    def visit_Assert(self, node: ast.Assert) -> Any:
        """Configs assert that their data files exist; the net does not need them."""
        names = {
            getattr(part, "attr", None) or getattr(part, "id", None) for part in ast.walk(node.test)
        }
        return (
            ast.copy_location(ast.Pass(), node) if names & _FILE_TESTS else self.generic_visit(node)
        )

    def visit_Expr(self, node: ast.Expr) -> Any:
        """A function that prints what cannot be had goes on."""
        is_print = (
            isinstance(node.value, ast.Call) and getattr(node.value.func, "id", "") == "print"
        )
        self.generic_visit(node)
        if not is_print:
            return node
        ignoring = ast.ExceptHandler(ast.Name("__cannot_be_had__", ast.Load()), None, [ast.Pass()])
        return ast.copy_location(ast.Try([node], [ignoring], [], []), node)

    def visit_Try(self, node: ast.Try) -> Any:
        types = [part for each in node.handlers if each.type for part in ast.walk(each.type)]
        names = [part.id for part in types if isinstance(part, ast.Name)]
        self.file.handled_ranges.append((node.lineno, node.body[-1].end_lineno, names))
        self.generic_visit(node)
        # Even a bare `except:` must not swallow what cannot be had.
        passing = ast.ExceptHandler(ast.Name("__cannot_be_had__", ast.Load()), None, [ast.Raise()])
        node.handlers.insert(0, ast.copy_location(passing, node))
        return node


class _Text(str):
    pass


# Each key becomes a string object of its own. Its identity survives every kind of copy of the
# dict, and the config cannot tell it from any other string.
_placed_keys: Dict[Tuple[int, str], str] = {}
_sites_by_key: Dict[int, KeySite] = {}
_lambdas: Dict[int, Tuple[Any, int]] = {}


def place_key(key: Any, site: int) -> Any:
    if type(key) is not str or not key or id(key) in _sites_by_key:
        return key
    if (site, key) not in _placed_keys:
        placed = _placed_keys[site, key] = str.__str__(_Text(key))
        _sites_by_key[id(placed)] = key_sites[site]
    return _placed_keys[site, key]


def place_keywords(result: Any, sites: Any) -> Any:
    if type(result) is not dict:
        return result
    by_name = dict(sites)
    return {
        place_key(key, by_name[key]) if key in by_name else key: value
        for key, value in result.items()
    }


def site_of(key: Any) -> Optional[KeySite]:
    return _sites_by_key.get(id(key))


def note_lambda(function: Any, index: int) -> Any:
    """A line number alone would not tell two lambdas on one line apart."""
    _lambdas[id(function.__code__)] = (function.__code__, index)
    return function


def definition_of(function: Any) -> Optional[Tuple[SourceFile, Any]]:
    code = function.__code__
    if id(code) in _lambdas:
        return marked_nodes[_lambdas[id(code)][1]]
    file = user_files.get(code.co_filename)
    node = file and file.definitions.get(code.co_firstlineno)
    return (file, node) if node else None
