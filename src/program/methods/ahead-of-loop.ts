// Finds a place for what a decoder computes before its first step.
import type { Spelling } from "../language";
import type { Expression, Statement, Variable } from "../program";
import type { ModuleClass } from "../shaped";
import { countUses, hasEffect, isOneOf, operationOf, receiverOf, reference } from "../walk";
import { rewriteStatement, substituting, targets, uses, variableOf } from "../walk";
import { type CallStatement, isCall, methodCall } from "./calls";
import { neededAhead, partsOf } from "./decoder-parts";
import { methodName, methodOf } from "./method";
import { canPass, likeness } from "./records";
import { neededFor, readBy, reads, replaced, without } from "./slices";

/** A decoder, and the model's call of it. */
export interface Called<Source> {
  readonly model: ModuleClass<Source>;
  readonly decoder: ModuleClass<Source>;
  readonly call: CallStatement;
}

/** The statements that make a tensor of zeros, or the like, which only the `reader` reads. */
function constantsFor({ inputs, body, result }: ModuleClass, reader: Statement): CallStatement[] {
  const elsewhere = countUses([...without(body, [reader]), result]);
  const locals = new Set([...inputs, ...body.flatMap(targets)]);
  return body
    .filter(isCall)
    .filter((each) => isOneOf(operationOf(each), "zeros", "ones", "constant"))
    .filter((each) => !each.comment && !reads(each, locals) && !elsewhere.has(targets(each)[0]));
}

/** The decoder makes the constants that the model made for it alone. */
export function withOwnConstants<Source>({ model, decoder, call }: Called<Source>): Called<Source> {
  const moved = constantsFor(model, call).flatMap((made) => {
    const at = call.value.args.findIndex((arg) => variableOf(arg) === targets(made)[0]);
    return countUses([call]).get(targets(made)[0]) === 1 && at >= 0 ? { made, at } : [];
  });
  const stays = (_: unknown, place: number): boolean => !moved.some(({ at }) => at === place);
  const shorter = { ...call, value: { ...call.value, args: call.value.args.filter(stays) } };
  const body = without(
    model.body,
    moved.map(({ made }) => made),
  );
  const own = moved.map(({ made, at }) => ({ ...made, target: decoder.inputs[at] }));
  return {
    model: { ...model, body: body.map((each) => (each === call ? shorter : each)) },
    decoder: { ...decoder, inputs: decoder.inputs.filter(stays), body: [...own, ...decoder.body] },
    call: shorter,
  };
}

/** The constants that only the loop reads are made where they are read. */
export function withConstantsInLoop<Source>(owner: ModuleClass<Source>): ModuleClass<Source> {
  const { loop } = partsOf(owner.body)!;
  const moved = constantsFor(owner, loop);
  const values = new Map(moved.map((each) => [targets(each)[0], each.value]));
  const filled = rewriteStatement(
    loop,
    substituting((used) => values.get(used)),
  );
  const body = without(owner.body, moved).map((each) => (each === loop ? filled : each));
  return { ...owner, body };
}

/** What a decoder computes once for all its steps goes into `prepare`, for `encode` to call. */
export function withPrepare<Source>(
  called: Called<Source>,
  spelling: Spelling,
): Called<Source> | undefined {
  const { model, decoder, call } = called;
  const parts = partsOf(decoder.body)!;
  const ahead = decoder.body.slice(0, decoder.body.indexOf(parts.loop));
  const wanted = [...neededAhead(decoder, parts), ...parts.feeds.flatMap(uses)];
  const body = neededFor(ahead, wanted, { includesEnd: true });
  if (body.length === 0) return called;
  const rest = without(decoder.body, body);
  const outputs = readBy([...rest, decoder.result], body.flatMap(targets));
  const inputs = readBy(body, decoder.inputs);
  if (![...inputs, ...outputs].every(canPass)) return undefined;

  const results = outputs.map(reference);
  const method = methodOf({
    name: methodName(decoder, "prepare", spelling),
    comment: "What is computed once, ahead of all steps.",
    inputs,
    outputs,
    body,
    result: results.length === 1 ? results[0] : { kind: "list", items: results },
  });
  const argumentFor = (input: Variable): Expression =>
    call.value.args[decoder.inputs.indexOf(input)];
  const [received, passed] = [outputs.map(likeness), outputs.map(likeness)];
  const preparing: Statement = {
    kind: "assign",
    target: passed.length === 1 ? passed[0] : passed,
    value: methodCall(receiverOf(call)!, method.name, inputs.map(argumentFor)),
    layer: call.layer,
    effect: body.some(hasEffect) || undefined,
  };
  const kept = readBy([...rest, decoder.result], decoder.inputs);
  const args = [...kept.map(argumentFor), ...passed.map(reference)];
  const decoding = { ...call, value: { ...call.value, args } };
  const shorter = { ...decoder, inputs: [...kept, ...received], body: rest, methods: [method] };
  return {
    model: {
      ...model,
      body: model.body.flatMap((each) => (each === call ? [preparing, decoding] : each)),
    },
    decoder: replaced(
      shorter,
      outputs.map((output, at) => [output, reference(received[at])]),
    ),
    call: decoding,
  };
}
