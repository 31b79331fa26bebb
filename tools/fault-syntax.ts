// Reading and rewriting a generated model's syntax tree, to seed faults into it.
import ts from "typescript";

export type Edit = readonly [node: ts.Node, replacement: string];
export type Mutator = (node: ts.Node) => Edit[][];

export const text = (node: ts.Node) => node.getText();
export const replacing = (node: ts.Node, ...replacements: string[]): Edit[][] =>
  replacements.map((replacement) => [[node, replacement]]);

export function descendants(root: ts.Node): ts.Node[] {
  const nodes = [root];
  for (const node of nodes) node.forEachChild((child) => void nodes.push(child));
  return nodes.sort((a, b) => a.pos - b.pos);
}

/** The callee's text and the arguments, of a call or a `new`. */
export function callOf(
  node: ts.Node,
): { callee: string; args: readonly ts.Expression[] } | undefined {
  if (!ts.isCallExpression(node) && !ts.isNewExpression(node)) return undefined;
  return { callee: text(node.expression), args: node.arguments ?? [] };
}

export function methodOf(node: ts.Node) {
  if (!ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return {};
  return {
    owner: node.expression.expression,
    method: node.expression.name.text,
    args: node.arguments,
  };
}

export function optionOf(node: ts.Node, name: string): string | undefined {
  const last = callOf(node)?.args.at(-1);
  const properties = last && ts.isObjectLiteralExpression(last) ? last.properties : [];
  const found = properties.find((property) => property.name && text(property.name) === name);
  return found && text(ts.isPropertyAssignment(found) ? found.initializer : found.name);
}

const isOptions = (node: ts.Node): boolean =>
  ts.isObjectLiteralExpression(node) || (ts.isIdentifier(node) && node.text.endsWith("Options"));

/** The call with one more option, which wins over one of the same name. */
export function withOption(node: ts.Node, option: string): string {
  const { callee, args } = callOf(node);
  const hasOptions = args.length > 0 && isOptions(args.at(-1));
  const options = hasOptions ? `{ ...${text(args.at(-1))}, ${option} }` : `{ ${option} }`;
  const all = [...(hasOptions ? args.slice(0, -1) : args).map(text), options];
  return `${ts.isNewExpression(node) ? "new " : ""}${callee}(${all.join(", ")})`;
}

const enclosing = (node: ts.Node) => ts.findAncestor(node, ts.isMethodDeclaration);
/** Dims and modules are made in constructors; tensors are computed in methods. */
export const computes = (node: ts.Node) => enclosing(node) !== undefined;
export const givesTensor = (node: ts.Node) =>
  !(ts.isVariableDeclaration(node.parent) && !ts.isIdentifier(node.parent.name));
