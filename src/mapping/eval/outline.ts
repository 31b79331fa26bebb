// Gives each translated function of the config a function of its own in the model's file.
import type { Node } from "../../legacy/graph/node";
import { type PythonCall, pythonCalls, pythonNames } from "../../legacy/layers/eval/calls";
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
  allStatements,
  countUses,
  reference,
  type Rewriter,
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
  const outliner = new Outliner(program, origins);
  const { renamed } = outliner;
  const renaming: Rewriter = {
    ...substituting((one) => (renamed.has(one) ? reference(renamed.get(one)!) : undefined)),
    bind: (one) => renamed.get(one) ?? one,
  };
  const body = outliner.block(program.body);
  return {
    ...program,
    body: renamed.size > 0 ? body.map((statement) => rewriteStatement(statement, renaming)) : body,
    result: rewriteExpression(program.result, renaming),
    functions: [...program.functions, ...outliner.functions.values()],
  };
}

class Outliner {
  /** By the shape of their code, so that layers with the same function share it. */
  readonly functions = new Map<string, FunctionDefinition>();
  /** Values that stay where they are, under the names that the Python gave them. */
  readonly renamed = new Map<Variable, Variable>();
  /** The call that takes the place of a function's last statement, and nothing for its others. */
  private readonly replacements = new Map<Statement, Statement[]>();
  private readonly pythonNames = new Map<Variable, string>();
  private readonly useCounts: ReadonlyMap<Variable, number>;

  constructor(
    { body, result }: FlatProgram,
    private readonly origins: ReadonlyMap<Statement, Node>,
  ) {
    this.useCounts = countUses([...body, result]);
    const calls = new Map<PythonCall, Assignment[]>();
    for (const statement of allStatements(body)) {
      const node = origins.get(statement);
      const source = node && pythonCalls.get(node);
      if (!source || statement.kind !== "assign") continue;
      calls.set(source, [...(calls.get(source) ?? []), statement]);
      const [[target], name] = [targets(statement), pythonNames.get(node)];
      if (name && target?.type === "tensor") this.pythonNames.set(target, name);
    }
    for (const [source, statements] of calls) {
      const outlined = this.outlined(source, statements);
      if (outlined) {
        for (const statement of statements)
          this.replacements.set(statement, statement === statements.at(-1) ? [outlined] : []);
      } else {
        for (const target of statements.slice(0, -1).flatMap(targets)) {
          const hint = this.pythonNames.get(target);
          if (hint) this.renamed.set(target, variable(target.type, hint, target.role));
        }
      }
    }
  }

  block(body: readonly Statement[]): Statement[] {
    return body.flatMap((statement) =>
      statement.kind === "loop"
        ? { ...statement, body: this.block(statement.body) }
        : (this.replacements.get(statement) ?? statement),
    );
  }

  /** Nothing if other code reads more than its last value, as when a loop runs only a part of it. */
  private outlined(
    { name, parameterNames }: PythonCall,
    run: readonly Assignment[],
  ): Statement | undefined {
    const inner = countUses(run);
    const made = run.flatMap(targets);
    const [result, ...others] = made.filter((one) => this.useCounts.get(one) !== inner.get(one));
    const free = [...inner.keys()].filter((one) => !made.includes(one));
    const canPass = free.every(({ type }) => ["tensor", "dim", "member"].includes(type));
    const isLast = result === run[run.length - 1].target;
    if (run.length < fewestStatements || !isLast || others.length > 0 || !canPass) return undefined;

    const names = new Map(this.pythonNames);
    for (const [statement, node] of this.origins) {
      const parameterName = parameterNames.get(node);
      if (parameterName) names.set(targets(statement)[0], parameterName);
    }
    const order = [...parameterNames.values()];
    const place = (one: Variable): number => order.indexOf(names.get(one) ?? "");
    const given = [
      ...free.filter(({ type }) => type !== "dim").sort((a, b) => place(a) - place(b)),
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
    return {
      kind: "assign",
      target: result,
      value: call(definition.variable, ...given),
      layer: run[0].layer,
    };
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
    const { target } = statement;
    if (!("type" in target)) return { ...statement, value };
    const isPassing =
      target === result || (!named.has(target) && countCalls(value) <= mostCallsInLine);
    if (statement.comment || counts.get(target) !== 1 || !isPassing) return { ...statement, value };
    inlined.set(target, value);
    return [];
  });
  return { body: kept, result: fill(reference(result)) };
}
