import type { Expression, Statement, Variable } from "../program";
import { type Draft, mapClasses } from "../shaped";
import { countUses, rewriteExpression, substituting, targets } from "../walk";
import { uses, visit } from "../walk";
import { codeOf } from "./gather-options";

const pageWidth = 100;
const mostCalls = 3;

/** Writes a value that is used once in the place of its use, if the line stays short and simple. */
export function inlineValues<Source>(draft: Draft<Source>): Draft<Source> {
  return mapClasses(draft, (each) => {
    const inliner = new Inliner(countUses(codeOf(each)));
    const body = inliner.block(each.body, 4);
    const isSingle = each.outputs.length === 1;
    const result = isSingle ? inliner.absorb(body, each.result, 12) : each.result;
    return { ...each, body, result };
  });
}

class Inliner {
  constructor(private readonly useCounts: ReadonlyMap<Variable, number>) {}

  block(body: readonly Statement[], indentation: number): Statement[] {
    const done: Statement[] = [];
    for (const statement of body) done.push(this.statement(statement, done, indentation));
    return done;
  }

  private statement(statement: Statement, before: Statement[], indentation: number): Statement {
    switch (statement.kind) {
      case "guard":
        return statement;
      case "loop":
        return { ...statement, body: this.block(statement.body, indentation + 2) };
      case "repeat": {
        const carried = statement.carried.map((each) => ({
          ...each,
          initial: this.absorb(before, each.initial, indentation + 8 + nameWidth(each.current)),
        }));
        return { ...statement, carried, body: this.block(statement.body, indentation + 2) };
      }
      case "assign": {
        const names = targets(statement).filter((target) => this.useCounts.has(target));
        const pattern = names.reduce((sum, target) => sum + nameWidth(target) + 2, 0);
        const taken = indentation + (names.length > 0 ? pattern + 10 : 1);
        return { ...statement, value: this.absorb(before, statement.value, taken) };
      }
    }
  }

  /** Takes values off the end of `before` into the expression, while they fit. */
  absorb(before: Statement[], into: Expression, taken: number): Expression {
    for (let last = before.at(-1); last?.kind === "assign"; last = before.at(-1)) {
      const { target, value, comment } = last;
      if (!("type" in target) || comment || last.effect || this.useCounts.get(target) !== 1) break;
      if (!uses(into).includes(target) || hasFunction(into)) break;
      const joined = rewriteExpression(
        into,
        substituting((used) => (used === target ? value : undefined)),
      );
      if (taken + width(joined) > pageWidth || countCalls(joined) > mostCalls) break;
      before.pop();
      into = joined;
    }
    return into;
  }
}

function count(expression: Expression, kinds: readonly Expression["kind"][]): number {
  let found = 0;
  visit(expression, { after: (part) => (kinds.includes(part.kind) && found++, part) });
  return found;
}

const countCalls = (expression: Expression): number => count(expression, ["call", "new"]);
const hasFunction = (expression: Expression): boolean => count(expression, ["lambda", "times"]) > 0;

function nameWidth({ name = "", type, narrows }: Variable): number {
  return narrows
    ? nameWidth(narrows)
    : name.length + (type === "member" || type === "state" ? 5 : 0);
}

/** About how many columns it takes, in any language. */
function width(expression: Expression): number {
  const joined = (parts: readonly Expression[]): number =>
    parts.reduce((sum, part) => sum + width(part) + 2, parts.length > 0 ? 0 : 2);
  switch (expression.kind) {
    case "literal":
      return JSON.stringify(expression.value).length;
    case "variable":
      return nameWidth(expression.variable);
    case "library":
      return expression.name.length + 3;
    case "property":
      return width(expression.owner) + expression.name.length + 1;
    case "call":
      return width(expression.callee) + joined(expression.args);
    case "new":
      return width(expression.callee) + joined(expression.args) + 4;
    case "list":
      return joined(expression.items);
    case "record":
      return expression.entries.reduce((sum, [key, value]) => {
        const isShort = value.kind === "variable" && value.variable.name === key;
        return sum + key.length + (isShort ? 2 : width(value) + 4);
      }, 2);
    case "arithmetic":
      return joined([expression.left, expression.right]);
    case "element":
      return joined([expression.list, expression.index, expression.fallback ?? expression.index]);
    case "ifEqual":
      return joined([expression.left, expression.right, expression.then, expression.otherwise]) + 3;
    case "lambda":
    case "times":
      return pageWidth;
  }
}
