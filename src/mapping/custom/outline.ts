// Gives each translated function of the config a function of its own in the model's file.
import type { Node } from "../../legacy/graph/node";
import { type PythonCall, pythonCalls, pythonNames } from "../../legacy/layers/custom/operations";
import { call, variable } from "../../program/build";
import type {
  Assignment,
  Expression,
  FlatProgram,
  FunctionDefinition,
  Statement,
  Variable,
} from "../../program/program";
import {
  countUses,
  reference,
  rewriteExpression,
  rewriteStatement,
  substituting,
  targets,
  visit,
} from "../../program/walk";

/** Shorter code reads better where it is used. */
const fewestStatements = 3;
const mostCallsInLine = 4;

export function outlineFunctions<Source>(
  program: FlatProgram<Source>,
  origins: ReadonlyMap<Statement, Node>,
): FlatProgram<Source> {
  const outliner = new Outliner(origins, countUses([...program.body, program.result]));
  const body = outliner.block(program.body);
  return { ...program, body, functions: [...program.functions, ...outliner.functions.values()] };
}

class Outliner {
  /** By the shape of their code, so that layers with the same function share it. */
  readonly functions = new Map<string, FunctionDefinition>();
  private readonly pythonNames = new Map<Variable, string>();

  constructor(
    private readonly origins: ReadonlyMap<Statement, Node>,
    private readonly useCounts: ReadonlyMap<Variable, number>,
  ) {
    for (const [statement, node] of origins) {
      const [target] = targets(statement);
      const name = pythonNames.get(node);
      if (name && target?.type === "tensor") this.pythonNames.set(target, name);
    }
  }

  block(body: readonly Statement[]): Statement[] {
    const done: Statement[] = [];
    for (let start = 0; start < body.length;) {
      const first = body[start];
      const source = this.callOf(first);
      let end = start + 1;
      while (source && end < body.length && this.callOf(body[end]) === source) end++;
      const run = body.slice(start, end);
      if (first.kind === "loop") done.push({ ...first, body: this.block(first.body) });
      else done.push(...((source && this.outlined(source, run as Assignment[])) ?? run));
      start = end;
    }
    return done;
  }

  private callOf(statement: Statement): PythonCall | undefined {
    const node = statement.kind === "assign" ? this.origins.get(statement) : undefined;
    return node && pythonCalls.get(node);
  }

  private outlined(
    { name, parameterNames }: PythonCall,
    run: readonly Assignment[],
  ): Statement[] | undefined {
    const inner = countUses(run);
    const made = run.flatMap(targets);
    const [result, ...others] = made.filter((one) => this.useCounts.get(one) !== inner.get(one));
    const free = [...inner.keys()].filter((one) => !made.includes(one));
    const canPass = free.every(({ type }) => ["tensor", "dim", "member"].includes(type));
    if (run.length < fewestStatements || result?.type !== "tensor" || others.length > 0 || !canPass)
      return undefined;

    const names = new Map(this.pythonNames);
    for (const [statement, node] of this.origins) {
      const parameterName = parameterNames.get(node);
      if (parameterName) names.set(targets(statement)[0], parameterName);
    }
    const given = [
      ...free.filter(({ type }) => type !== "dim"),
      ...free.filter(({ type }) => type === "dim"),
    ];
    const [onlyName] =
      given.filter(({ type }) => type !== "dim").length === 1 ? parameterNames.values() : [];
    const own = new Map<Variable, Variable>([
      ...given.map(
        (one) =>
          [
            one,
            one.type === "dim"
              ? variable("dim", one.hint, one.role)
              : variable("tensor", names.get(one) ?? onlyName ?? one.hint),
          ] as const,
      ),
      ...made.map(
        (one) => [one, variable(one.type, names.get(one) ?? one.role ?? "value")] as const,
      ),
    ]);
    const ownOf = (one: Variable): Variable => own.get(one) as Variable;
    const copies = run.map((statement) =>
      rewriteStatement(statement, { ...substituting((one) => reference(ownOf(one))), bind: ownOf }),
    );
    const named = new Set(made.filter((one) => names.has(one)).map(ownOf));
    const definition = this.shared({
      variable: variable("function", name === "<lambda>" ? (run[0].layer ?? "custom") : name),
      parameters: given.map(ownOf),
      implementation: {
        kind: "body",
        ...withShortValuesInlined(copies as Assignment[], ownOf(result), named),
      },
    });
    return [
      {
        kind: "assign",
        target: result,
        value: call(definition.variable, ...given),
        layer: run[0].layer,
      },
    ];
  }

  private shared(definition: FunctionDefinition): FunctionDefinition {
    const numbers = new Map<unknown, number>();
    const key = JSON.stringify(
      [definition.variable.hint, definition.parameters, definition.implementation],
      (field, value: unknown) => {
        if (field === "layer") return undefined;
        if (typeof value === "number") return String(value);
        if (typeof value !== "object" || value === null || !("hint" in value)) return value;
        if (!numbers.has(value)) numbers.set(value, numbers.size);
        return numbers.get(value);
      },
    );
    if (!this.functions.has(key)) this.functions.set(key, definition);
    return this.functions.get(key) as FunctionDefinition;
  }
}

function countCalls(value: Expression): number {
  let count = 0;
  visit(value, { after: (part) => ((count += Number(part.kind === "call")), part) });
  return count;
}

/** Keeps a variable where the Python had one, where it is used twice, and where a line would be long. */
function withShortValuesInlined(
  body: readonly Assignment[],
  result: Variable,
  named: ReadonlySet<Variable>,
): { body: Statement[]; result: Expression } {
  const counts = countUses([...body, reference(result)]);
  const inlined = new Map<Variable, Expression>();
  const fill = (value: Expression): Expression =>
    rewriteExpression(
      value,
      substituting((one) => inlined.get(one)),
    );
  const kept = body.flatMap((statement) => {
    const value = fill(statement.value);
    const [target, ...more] = targets(statement);
    const isPassing =
      target === result || (!named.has(target) && countCalls(value) <= mostCallsInLine);
    if (more.length > 0 || statement.comment || counts.get(target) !== 1 || !isPassing)
      return { ...statement, value };
    inlined.set(target, value);
    return [];
  });
  return { body: kept, result: fill(reference(result)) };
}
