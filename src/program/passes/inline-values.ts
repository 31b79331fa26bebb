import type { Language, Layout } from "../language";
import type { Expression, Statement, Variable } from "../program";
import { type Draft, mapRoutines } from "../shaped";
import { countUses, rewriteExpression, substituting, targets } from "../walk";
import { uses, variableOf, visit } from "../walk";

const mostCalls = 3;

/** Writes a value that is used once in the place of its use, if the line stays short and simple. */
export function inlineValues<Source>(draft: Draft<Source>, { layout }: Language): Draft<Source> {
  const { indentation } = layout;
  const functions = draft.functions.map((definition) => {
    const { implementation } = definition;
    if (implementation.kind !== "body") return definition;
    const inliner = new Inliner(layout, countUses([...implementation.body, implementation.result]));
    const body = inliner.block(implementation.body, indentation.function);
    const result = inliner.absorb(
      body,
      implementation.result,
      indentation.function + layout.besideResult(),
    );
    return { ...definition, implementation: { ...implementation, body, result } };
  });
  return mapRoutines({ ...draft, functions }, (each) => {
    const inliner = new Inliner(layout, countUses([...each.body, each.result]));
    const body = inliner.block(each.body, indentation.method);
    const beside = (key?: string): number => indentation.method + layout.besideResult(key);
    const last = body.at(-1);
    if (each.outputs.length === 1 && each.result.kind !== "record") {
      return { body, result: inliner.absorb(body, each.result, beside()) };
    }
    const made = last?.kind === "assign" ? targets(last) : [];
    const isPair = made.length === 2 && each.outputs.length === 2 && !last?.effect;
    if (last?.kind === "assign" && isPair && made.every((part, at) => part === each.outputs[at])) {
      return { body: body.slice(0, -1), result: last.value, resultComment: last.comment };
    }
    const { result } = each;
    if (result.kind !== "record") return { body };
    const places = new Map(body.flatMap((step, at) => targets(step).map((made) => [made, at])));
    const placeOf = (value: Expression): number => places.get(variableOf(value)!) ?? -1;
    const values = new Map<string, Expression>();
    for (const [key, value] of result.entries.toSorted(([, a], [, b]) => placeOf(b) - placeOf(a))) {
      values.set(key, inliner.absorb(body, value, beside(key)));
    }
    const entries = result.entries.map(([key]) => [key, values.get(key)!] as const);
    return { body, result: { ...result, entries } };
  });
}

class Inliner {
  constructor(
    private readonly layout: Layout,
    private readonly useCounts: ReadonlyMap<Variable, number>,
  ) {}

  block(body: readonly Statement[], indentation: number): Statement[] {
    const done: Statement[] = [];
    for (const statement of body) done.push(this.statement(statement, done, indentation));
    return done;
  }

  private statement(statement: Statement, before: Statement[], indentation: number): Statement {
    const { layout } = this;
    const inner = indentation + layout.indentation.loop;
    switch (statement.kind) {
      case "guard":
        return statement;
      case "loop":
        return { ...statement, body: this.block(statement.body, inner) };
      case "repeat": {
        const carried = statement.carried.map((each) => ({
          ...each,
          initial: this.absorb(
            before,
            each.initial,
            indentation + layout.besideInitial(each.current),
          ),
        }));
        return { ...statement, carried, body: this.block(statement.body, inner) };
      }
      case "assign": {
        const used = targets(statement).filter((target) => this.useCounts.has(target));
        const taken = indentation + layout.besideAssigned(statement, used);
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
        const inner = indentation + this.layout.indentation.lambda;
        const body = this.block(part.body, inner);
        return {
          ...part,
          body,
          result: this.absorb(body, part.result, inner + this.layout.besideResult()),
        };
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
      if (!isFallback(target, into) && !isReadable(this.layout, into, joined, taken)) break;
      before.pop();
      into = joined;
    }
    return into;
  }
}

/** The right side of `??` may only be computed where the left is absent, however long its line. */
function isFallback(variable: Variable, within: Expression): boolean {
  return (
    within.kind === "arithmetic" &&
    within.operator === "??" &&
    uses(within.right).includes(variable)
  );
}

/** A call that needs several lines anyway may take in a short value. */
function isReadable(layout: Layout, before: Expression, after: Expression, taken: number): boolean {
  const { width, pageWidth } = layout;
  if (after.kind === "record") return after.entries.every(([, value]) => countCalls(value) <= 1);
  if (countCalls(after) > mostCalls) return false;
  if (taken + width(after) <= pageWidth) return true;
  if (after.kind !== "call" || taken + width(before) <= pageWidth) return false;
  const head = after.args.at(-1)?.kind === "record" ? after.args.slice(0, -1) : [];
  const fits = taken + layout.openCallWidth({ ...after, args: head }) <= pageWidth;
  return fits && width(after) - width(before) <= 16;
}

function count(expression: Expression, kinds: readonly Expression["kind"][]): number {
  let found = 0;
  visit(expression, { after: (part) => (kinds.includes(part.kind) && found++, part) });
  return found;
}

const countCalls = (expression: Expression): number => count(expression, ["call", "new"]);
const hasFunction = (expression: Expression): boolean => count(expression, ["lambda", "times"]) > 0;
