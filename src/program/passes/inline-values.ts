import type { Expression, Statement, Variable } from "../program";
import { type Draft, mapClasses } from "../shaped";
import { countUses, rewriteExpression, substituting, targets } from "../walk";
import { uses, variableOf, visit } from "../walk";
import { codeOf } from "./gather-options";

const pageWidth = 100;
const mostCalls = 3;

/** Writes a value that is used once in the place of its use, if the line stays short and simple. */
export function inlineValues<Source>(draft: Draft<Source>): Draft<Source> {
  const functions = draft.functions.map((definition) => {
    const { implementation } = definition;
    if (implementation.kind !== "body") return definition;
    const inliner = new Inliner(countUses([...implementation.body, implementation.result]));
    const body = inliner.block(implementation.body, 2);
    const result = inliner.absorb(body, implementation.result, 10);
    return { ...definition, implementation: { ...implementation, body, result } };
  });
  return mapClasses({ ...draft, functions }, (each) => {
    const inliner = new Inliner(countUses(codeOf(each)));
    const body = inliner.block(each.body, 4);
    const last = body.at(-1);
    if (each.outputs.length === 1) {
      return { ...each, body, result: inliner.absorb(body, each.result, 12) };
    }
    const made = last?.kind === "assign" ? targets(last) : [];
    const isPair = made.length === 2 && each.outputs.length === 2 && !last?.effect;
    if (last?.kind === "assign" && isPair && made.every((part, at) => part === each.outputs[at])) {
      return { ...each, body: body.slice(0, -1), result: last.value, resultComment: last.comment };
    }
    const { result } = each;
    if (result.kind !== "record") return { ...each, body };
    const places = new Map(body.flatMap((step, at) => targets(step).map((made) => [made, at])));
    const placeOf = (value: Expression): number => places.get(variableOf(value)!) ?? -1;
    const values = new Map<string, Expression>();
    for (const [key, value] of result.entries.toSorted(([, a], [, b]) => placeOf(b) - placeOf(a))) {
      values.set(key, inliner.absorb(body, value, key.length + 12));
    }
    const entries = result.entries.map(([key]) => [key, values.get(key)!] as const);
    return { ...each, body, result: { ...result, entries } };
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
        const punctuation = (names[0]?.passing ? 3 : 8) + ("type" in statement.target ? 0 : 2);
        const taken = indentation + (names.length > 0 ? pattern + punctuation : 1);
        return {
          ...statement,
          value: this.absorb(before, this.inLambdas(statement.value, indentation), taken),
        };
      }
    }
  }

  private inLambdas(value: Expression, indentation: number): Expression {
    if (!hasFunction(value)) return value;
    return rewriteExpression(value, {
      after: (part) => {
        if (part.kind !== "lambda") return part;
        const body = this.block(part.body, indentation + 4);
        return { ...part, body, result: this.absorb(body, part.result, indentation + 12) };
      },
    });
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
      if (!isReadable(into, joined, taken)) break;
      before.pop();
      into = joined;
    }
    return into;
  }
}

/** A call that needs several lines anyway may take in a short value. */
function isReadable(before: Expression, after: Expression, taken: number): boolean {
  if (after.kind === "record") return after.entries.every(([, value]) => countCalls(value) <= 1);
  if (countCalls(after) > mostCalls) return false;
  if (taken + width(after) <= pageWidth) return true;
  if (after.kind !== "call" || taken + width(before) <= pageWidth) return false;
  const head = after.args.at(-1)?.kind === "record" ? after.args.slice(0, -1) : [];
  const fits = taken + width({ ...after, args: head }) + 12 <= pageWidth;
  return fits && width(after) - width(before) <= 16;
}

function count(expression: Expression, kinds: readonly Expression["kind"][]): number {
  let found = 0;
  visit(expression, { after: (part) => (kinds.includes(part.kind) && found++, part) });
  return found;
}

const countCalls = (expression: Expression): number => count(expression, ["call", "new"]);
const hasFunction = (expression: Expression): boolean => count(expression, ["lambda", "times"]) > 0;

function nameWidth({ name = "", type, narrows, passing }: Variable): number {
  if (passing) return 1;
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
      return expression.entries.reduce(
        (sum, [key, value]) => {
          const isShort = value.kind === "variable" && value.variable.name === key;
          return sum + key.length + (isShort ? 2 : width(value) + 4);
        },
        expression.spread ? width(expression.spread) + 7 : 2,
      );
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
