// The types of a file's records, and of what its model returns.
import type { Expression, Guard } from "../../program/program";
import type { Program, RecordType } from "../../program/shaped";
import { targets, variableOf } from "../../program/walk";
import { CodePrinter } from "./code-printer";
import { docComment, objectKey, quoted } from "./text";

type Outputs = Extract<Expression, { kind: "record" }>;

export function typeDeclarations(program: Program): string[] {
  const declarations = program.records.map(recordDeclaration);
  return earlyGuard(program) ? [...declarations, outputsDeclaration(program)] : declarations;
}

function recordDeclaration({ variable, comment, fields }: RecordType): string {
  const printer = new CodePrinter([]);
  const entries = fields.map((field) => `${objectKey(field.name!)}: ${printer.type(field)};`);
  const type = fields.length > 0 ? `{ ${entries.join(" ")} }` : "Record<string, never>";
  return `${docComment(comment)}\nexport type ${variable.name} = ${type};`;
}

function earlyGuard({ model }: Program): Guard | undefined {
  return model.body.find((each): each is Guard => each.kind === "guard" && !!each.acceptsSearch);
}

/** The record that a returned value is, or was assigned. */
function outputsOf({ model }: Program, result: Expression): Outputs {
  const maker = model.body.find((each) => targets(each).some((one) => one === variableOf(result)));
  return (maker?.kind === "assign" ? maker.value : result) as Outputs;
}

const union = (keys: readonly string[]): string => keys.map(quoted).join(" | ");
const keysOf = ({ entries }: Outputs): string[] => entries.map(([key]) => key);

function outputsDeclaration(program: Program): string {
  const { body, result } = program.model;
  const all = outputsOf(program, result);
  const guard = body.find((each): each is Guard => each.kind === "guard" && !each.acceptsSearch);
  const certain = outputsOf(program, guard?.result ?? result);
  const isState = ([, value]: Outputs["entries"][number]): boolean => value.kind === "record";
  const [states, tensors] = [true, false].map((wanted) =>
    certain.entries.filter((entry) => isState(entry) === wanted).map(([key]) => key),
  );
  const further = keysOf(all).filter((key) => !keysOf(certain).includes(key));
  const parts = [
    `Record<${union(tensors)}, nn.Tensor>`,
    ...(states.length > 0 ? [`Record<${union(states)}, nn.CarriedState>`] : []),
    ...(further.length > 0 ? [`Partial<Record<${union(further)}, nn.Tensor>>`] : []),
    ...(certain.spread ? ["Partial<Record<string, nn.Tensor | nn.CarriedState>>"] : []),
  ];
  return `export type Outputs = ${parts.join(" & ")};`;
}

/** A caller who gives the targets, or a search, is sure to get the decoder's outputs. */
export function forwardOverloads(
  program: Program,
): { parameters: { name: string; type: string }[]; returnType: string }[] {
  const guard = earlyGuard(program);
  if (!guard) return [];
  const optional = program.inputs.filter((input) => input.optional);
  const targetKeys = optional.flatMap(({ key, variable }) =>
    guard.inputs.includes(variable) ? key : [],
  );
  const complete =
    targetKeys.length === optional.length
      ? "Required<Inputs>"
      : `Inputs & Required<Pick<Inputs, ${union(targetKeys)}>>`;
  const early = union(keysOf(outputsOf(program, guard.result)));
  return [
    [complete, "Outputs"],
    ["Inputs", `Pick<Outputs, ${early}> & Partial<Outputs>`],
  ].map(([type, returnType]) => ({ parameters: [{ name: "inputs", type }], returnType }));
}
