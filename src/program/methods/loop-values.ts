import type { Expression, Statement, Variable } from "../program";
import type { Draft, ModuleClass } from "../shaped";
import type { AttributeName } from "../vocabulary";
import { reference, rewriteStatement, uses, variableOf } from "../walk";
import { Callees, isCall, mapStatements } from "./calls";

const attributes = ["step", "axis"] as const satisfies AttributeName[];
export type LoopAttribute = (typeof attributes)[number];

export const attributeOf = (loop: Expression, name: LoopAttribute): Expression => ({
  kind: "property",
  owner: loop,
  name,
});

/** The code with variables in the place of `loop.step` and `loop.axis`, and those that it reads. */
export function withLoopAttributes(
  body: readonly Statement[],
  loop: Variable,
): { body: Statement[]; read: [LoopAttribute, Variable][] } {
  const variables = new Map<string, Variable>([
    ["step", { type: "tensor", hint: "position" }],
    ["axis", { type: "dim", hint: "step_axis" }],
  ]);
  const after = (part: Expression): Expression =>
    part.kind === "property" && variableOf(part.owner) === loop && variables.has(part.name)
      ? reference(variables.get(part.name)!)
      : part;
  const changed = body.map((statement) => rewriteStatement(statement, { after }));
  const used = new Set(changed.flatMap(uses));
  const all = attributes.map((name): [LoopAttribute, Variable] => [name, variables.get(name)!]);
  return { body: changed, read: all.filter(([, variable]) => used.has(variable)) };
}

/** A block that only asks its loop for the axis or the step gets those, and so runs without a loop too. */
export function passLoopValues<Source>(draft: Draft<Source>): Draft<Source> {
  if (!draft.classes.some(({ inputs }) => inputs.some(({ type }) => type === "loop"))) return draft;
  const callees = new Callees(draft);
  const changes = new Map<Variable | undefined, { at: number; names: LoopAttribute[] }>();
  const updateCall = (statement: Statement): Statement => {
    const change = changes.get(callees.ownClass(statement));
    if (!change || !isCall(statement)) return statement;
    const { args } = statement.value;
    const values = change.names.map((name) => attributeOf(args[change.at], name));
    return {
      ...statement,
      value: { ...statement.value, args: args.toSpliced(change.at, 1, ...values) },
    };
  };
  const update = (source: ModuleClass<Source>): ModuleClass<Source> => {
    const updated = { ...source, body: mapStatements(source.body, updateCall) };
    const at = source.inputs.findIndex(({ type }) => type === "loop");
    if (at < 0) return updated;
    const { body, read } = withLoopAttributes(updated.body, source.inputs[at]);
    if ([...body, source.result].flatMap(uses).includes(source.inputs[at])) return updated;
    changes.set(source.variable, { at, names: read.map(([name]) => name) });
    const inputs = source.inputs.toSpliced(at, 1, ...read.map(([, variable]) => variable));
    return { ...updated, body, inputs };
  };
  return { ...draft, classes: draft.classes.map(update), model: update(draft.model) };
}
