import type { Expression, Variable } from "../program";
import { type Draft, mapClasses, mapRoutines, type ModuleClass } from "../shaped";
import {
  calledName,
  countUses,
  rewriteExpression,
  rewriteStatement,
  variableOf,
  visit,
} from "../walk";
import { codeOf } from "./gather-options";

const fewestInputs = 5;
const fewestTensors = 3;

/** Passes the tensors of a long `forward` by name, since in a row they are easily mixed up. */
export function nameArguments<Source>(draft: Draft<Source>): Draft<Source> {
  const classes = [...draft.classes, draft.model];
  const code = classes.flatMap(codeOf);
  const useCounts = countUses(code);
  const called: Expression[] = [];
  const note = (part: Expression): Expression => {
    const member = calledMember(part);
    if (member) called.push({ kind: "variable", variable: member });
    return part;
  };
  for (const each of code) visit(each, { after: note });
  const callCounts = countUses(called);

  // Only where every call is in sight: no instance is in a list or passed on.
  const members = classes.flatMap((each) => each.members);
  const classOf = new Map<Variable | undefined, ModuleClass<Source>>();
  for (const each of draft.classes.filter((one) => namedInputs(one).length > 0)) {
    const instances = members
      .filter(({ value }) => value.kind === "new" && variableOf(value.callee) === each.variable)
      .map(({ variable }) => variable);
    if (instances.length !== useCounts.get(each.variable)) continue;
    if (instances.some((member) => callCounts.get(member) !== useCounts.get(member))) continue;
    for (const member of instances) classOf.set(member, each);
  }
  if (classOf.size === 0) return draft;

  const after = (call: Expression): Expression => {
    const callee = classOf.get(calledMember(call));
    if (!callee || call.kind !== "call") return call;
    const named = namedInputs(callee);
    const entries = named.map(
      (input) => [input.name!, call.args[callee.inputs.indexOf(input)]] as const,
    );
    const others = call.args.filter((_, at) => !named.includes(callee.inputs[at]));
    return { ...call, args: [{ kind: "record", entries }, ...others] };
  };
  const changed = new Set(classOf.values());
  const marked = mapClasses(draft, (each) =>
    changed.has(each) ? { ...each, namedInputs: namedInputs(each) } : each,
  );
  return mapRoutines(marked, ({ body, result }) => ({
    body: body.map((statement) => rewriteStatement(statement, { after })),
    result: rewriteExpression(result, { after }),
  }));
}

function calledMember(call: Expression): Variable | undefined {
  if (call.kind !== "call" || call.callee.kind !== "property") return undefined;
  return calledName(call) === "forward" ? variableOf(call.callee.owner) : undefined;
}

function namedInputs({ inputs, body, result }: ModuleClass): Variable[] {
  const used = countUses([...body, result]);
  const tensors = inputs.filter(
    (input) =>
      input.type === "tensor" &&
      used.has(input) &&
      !(input.list || input.optional || input.reassigned),
  );
  return inputs.length >= fewestInputs && tensors.length >= fewestTensors ? tensors : [];
}
