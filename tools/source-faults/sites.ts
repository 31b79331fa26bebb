// The faults that can be seeded into our own source, and that source with a switch at each.
import ts from "typescript";

interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Site extends Span {
  readonly file: string;
  readonly line: number;
  readonly original: string;
  readonly faulty: string;
  /** For code that runs as its module loads: the bodies of the functions that are likely to use it. */
  readonly users: readonly number[];
}

const pairs = [
  ["+", "-"],
  ["*", "/"],
  ["<", "<="],
  [">", ">="],
  ["===", "!=="],
  ["&&", "||"],
  ["+=", "-="],
  ["true", "false"],
  ["Math.min", "Math.max"],
  ["Math.floor", "Math.ceil"],
  ['"add"', '"sub"'],
  ['"mul"', '"div"'],
];
const opposites = new Map(pairs.flatMap(([a, b]) => [[a, b] as const, [b, a] as const]));

const isText = (node: ts.Node): boolean =>
  ts.isStringLiteralLike(node) || ts.isTemplateExpression(node);

function faultyFormOf(node: ts.Node): string | undefined {
  if (!ts.isExpression(node) || (node.parent as ts.NamedDeclaration).name === node)
    return undefined;
  if (ts.isNumericLiteral(node)) return String(Number(node.text) + 1);
  if (ts.isPrefixUnaryExpression(node))
    return /^(!|-[^-])/.test(node.getText()) ? node.operand.getText() : undefined;
  if (!ts.isBinaryExpression(node)) return opposites.get(node.getText());
  const { left, operatorToken, right } = node;
  const opposite = opposites.get(operatorToken.getText());
  if (!opposite || (opposite.startsWith("-") && [left, right].some(isText))) return undefined;
  return `(${left.getText()}) ${opposite} (${right.getText()})`;
}

function expressionsAndStatements(root: ts.Node): ts.Node[] {
  const nodes = [root];
  for (const node of nodes)
    node.forEachChild((child) => void (ts.isTypeNode(child) || nodes.push(child)));
  return nodes;
}

function functionBodiesIn(root: ts.Node): number[] {
  return expressionsAndStatements(root).flatMap((node) =>
    ts.isBlock(node) && ts.isFunctionLike(node.parent) ? node.getStart() + 1 : [],
  );
}

export function sitesIn(file: string, source: string): Site[] {
  const tree = ts.createSourceFile(file, source, ts.ScriptTarget.Latest, true);
  const inFile = functionBodiesIn(tree);
  return tree.statements.flatMap((statement) => {
    const own = functionBodiesIn(statement);
    return expressionsAndStatements(statement).flatMap((node): Site[] => {
      const faulty = faultyFormOf(node);
      if (faulty === undefined) return [];
      const start = node.getStart();
      const line = tree.getLineAndCharacterOfPosition(start).line + 1;
      const isInFunction = ts.findAncestor(node, ts.isFunctionLike) !== undefined;
      const users = isInFunction ? [] : own.length > 0 ? own : inFile;
      return [{ file, line, start, end: node.end, original: node.getText(), faulty, users }];
    });
  });
}

/** `__fault(id)` notes that a site was reached, and says whether its fault is on. */
export function withSwitches(source: string, sites: ReadonlyMap<number, Site>): string {
  const outerFirst = [...sites].sort(([, a], [, b]) => a.start - b.start || b.end - a.end);
  const insertions: [at: number, text: string][] = [
    ...outerFirst.flatMap(([id, { users }]) =>
      users.map((at): [number, string] => [at, `__fault(${id}, true);`]),
    ),
    ...outerFirst.map(([, { end }]): [number, string] => [end, ")"]),
    ...outerFirst.map(([id, { start, faulty }]): [number, string] => [
      start,
      `(__fault(${id}) ? (${faulty}) : `,
    ]),
  ];
  let [result, done] = ["", 0];
  for (const [at, text] of insertions.sort(([a], [b]) => a - b)) {
    result += source.slice(done, at) + text;
    done = at;
  }
  return result + source.slice(done);
}
