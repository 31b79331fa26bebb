"""Prints, for each source in a JSON list, Python's own syntax tree as python-outline.ts outlines ours."""

import ast
import json
import sys


def outline(node):
    """The kinds of the statements and expressions, nested, with names and values."""
    if isinstance(node, ast.JoinedStr):
        return [["fstring"]]
    inner = [each for child in ast.iter_child_nodes(node) for each in outline(child)]
    if isinstance(node, ast.Constant) and not isinstance(node.value, (bytes, complex, type(...))):
        return [["value", node.value]]
    if isinstance(node, ast.Name):
        return [["name", node.id]]
    if isinstance(node, ast.BoolOp):
        tree = inner[0]
        for operand in inner[1:]:
            tree = ["BoolOp", tree, operand]
        return [tree]
    return [[type(node).__name__] + inner] if isinstance(node, (ast.expr, ast.stmt)) else inner


def parse(source):
    try:
        return outline(ast.parse(source))
    except SyntaxError:
        return None


json.dump([parse(source) for source in json.load(sys.stdin)], sys.stdout)
