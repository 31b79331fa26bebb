import type { Spelling } from "../language";
import type { Statement, Variable } from "../program";
import type { ModuleClass } from "../shaped";
import { hasEffect, reference, targets, uses } from "../walk";
import { methodCall, self } from "./calls";
import { methodName, methodOf } from "./method";
import { Bundle, canPass, type Field } from "./records";
import { neededFor, readBy, type Replacements, without } from "./slices";

export interface Encoding<Source> {
  readonly model: ModuleClass<Source>;
  readonly bundle: Bundle;
  readonly record: Variable;
  /** What `forward` has yet to read from the record, since it no longer computes it. */
  readonly results: Replacements;
}

/**
 * Moves what computes the `wanted` fields out of the model's `forward`, into `encode`. Nothing if
 * that needs targets. `decoding` is the statement that reads them.
 */
export function withEncode<Source>(
  model: ModuleClass<Source>,
  decoding: Statement,
  wanted: readonly Field[],
  spelling: Spelling,
): Encoding<Source> | undefined {
  const before = model.body.slice(0, model.body.indexOf(decoding));
  const held = wanted.map(({ holds }) => holds);
  const value = { kind: "list", items: held.map(reference) } as const;
  const body = neededFor(before, held, { includesEnd: true });
  const rest = without(model.body, body);
  const alsoRead = readBy([...rest, model.result], without(body.flatMap(targets), held));
  const fields = [...wanted, ...alsoRead.map((holds) => ({ holds }))];
  const inputs = readBy([...body, value], model.inputs);
  const needsTargets =
    body.some(({ kind }) => kind === "guard") ||
    [...body, value].flatMap(uses).some(({ type, narrows }) => type === "target" || narrows);
  if (needsTargets || !fields.every(({ holds }) => canPass(holds))) return undefined;

  const comment = "What the encoder gives.";
  const bundle = new Bundle({ hint: "encoded", comment }, fields, spelling);
  const record = bundle.variable("encoded");
  const method = methodOf({
    name: methodName(model, "encode", spelling),
    comment: "All that the decoder needs of the input.",
    inputs,
    outputs: [record],
    body,
    result: bundle.made(),
  });
  const call: Statement = {
    kind: "assign",
    target: record,
    value: methodCall(self, method.name, inputs.map(reference)),
    effect: body.some(hasEffect) || undefined,
  };
  const made = new Set(body.flatMap(targets));
  const results = bundle.reading(reference(record)).filter(([variable]) => made.has(variable));
  return { model: { ...model, body: [call, ...rest], methods: [method] }, bundle, record, results };
}
