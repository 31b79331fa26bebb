import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { parseStatements } from "../../src/read/python/syntax";

/** Python's names for our node kinds, where capitalising does not give them. */
const pythonKinds = {
  binary: "BinOp",
  unary: "UnaryOp",
  logical: "BoolOp",
  conditional: "IfExp",
  dictComprehension: "DictComp",
  walrus: "NamedExpr",
  expression: "Expr",
  augmentedAssign: "AugAssign",
  def: "FunctionDef",
  class: "ClassDef",
  del: "Delete",
  ellipsis: "Constant",
};

function outline(node): unknown[] {
  if (typeof node !== "object" || node === null) return [];
  if (Array.isArray(node) || node.line === undefined) return Object.values(node).flatMap(outline);
  const { kind } = node;
  if (kind === "fstring") return [["fstring"]];
  if (kind === "name") return [["name", node.name]];
  if (node.isBytes || kind === "imaginary") return [["Constant"]];
  if (["number", "string", "constant"].includes(kind)) return [["value", node.value]];
  let name = pythonKinds[kind] ?? kind[0].toUpperCase() + kind.slice(1);
  if (kind === "comprehension")
    name = { list: "ListComp", set: "SetComp", generator: "GeneratorExp" }[node.result];
  if (node.from !== undefined) name = "ImportFrom";
  let parts = Object.values(node);
  if (kind === "dict")
    parts = [node.entries.map(({ key }) => key), node.entries.map(({ value }) => value)];
  if (kind === "def") parts = [node.parameters, node.body, node.decorators];
  return [[name, ...outline(parts)]];
}

export const ourOutline = (source: string) => outline(parseStatements(source));

/** Null for a source that Python refuses. */
export function pythonOutlines(sources: string[]): unknown[] {
  const options = { input: JSON.stringify(sources), encoding: "utf8", maxBuffer: 1 << 28 } as const;
  return JSON.parse(execFileSync("python3", [join(__dirname, "python-outline.py")], options));
}
