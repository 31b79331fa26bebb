// Hands each call of a trace to the rule that writes it as layers.
import * as nn from "../../nn";
import type { Call, FunctionCall, ModuleCall, PrimitiveCall } from "../trace/calls";
import { Refusal } from "../trace/refusal";
import { selfAttentionRule, writeHistory } from "./rules/attention";
import { cellRule, cellRules } from "./rules/cells";
import { writeCond } from "./rules/conditions";
import { convRules } from "./rules/conv";
import { writeLoop } from "./rules/loop";
import { lossRules, scorings } from "./rules/losses";
import { elementwiseRules } from "./rules/math";
import {
  batchNormRule,
  convRule,
  layerNormRule,
  linearRule,
  type ModuleRule,
} from "./rules/modules";
import type { Rule } from "./rules/rule";
import { shapeRules } from "./rules/shapes";
import { lengthLayer, sourceRules } from "./rules/sources";
import { writeStepCall } from "./rules/steps";
import type { Writer } from "./writer";

const primitiveRules = new Map<string, Rule>(
  Object.entries({
    ...elementwiseRules,
    ...sourceRules,
    ...shapeRules,
    ...convRules,
    ...cellRules,
    ...lossRules,
  }),
);

/** By exact class: a subclass may compute something else. */
const moduleRules = new Map<unknown, ModuleRule<never, never>>([
  [nn.Linear, linearRule],
  [nn.Embedding, linearRule],
  [nn.Conv, convRule],
  [nn.LayerNorm, layerNormRule],
  [nn.BatchNorm, batchNormRule],
  [nn.LSTM, cellRule],
  [nn.ZoneoutLSTM, cellRule],
  [nn.GRU, cellRule],
  [nn.SelfAttention, selfAttentionRule],
  [nn.CausalSelfAttention, selfAttentionRule],
]);

/** Errors whose stack is already that of the model's line. */
const placed = new WeakSet<Error>();

/** The function that the model called, with the step of it that fails if that is another. */
function describeCall(writer: Writer, step: string): string {
  const [outermost = step] = writer.functions;
  return outermost === step ? `nn.${step}` : `nn.${outermost} (its ${step})`;
}

function writePrimitive(writer: Writer, { name, inputs, options, outputs }: PrimitiveCall): void {
  const rule = primitiveRules.get(name);
  if (!rule) throw new Refusal(describeCall(writer, name), "RETURNN has no layer for it here.");
  const readsPadding = name === "dimValue" || options.maskPadding === false;
  const padded = readsPadding ? Object.values(options).flat() : [];
  if (padded.some((dim) => writer.cutDims.has(dim as nn.Dim)))
    throw new Refusal(
      `${describeCall(writer, name)}, which reads past the lengths that nn.withLengths gave,`,
    );
  for (const x of [...inputs, ...outputs]) x.bindDims();
  const from = inputs.map((x) => writer.layerOf(x));
  const written = [rule({ writer, inputs, from, options, outputs })].flat();
  outputs.forEach((y, at) => writer.assign(y, written[at]));
}

function writeFunction(
  writer: Writer,
  { name, inputs, options, result, body }: FunctionCall,
): void {
  writer.functions.push(name);
  writer.write(body);
  writer.functions.pop();
  if (options && result instanceof nn.Tensor) scorings.set(result, { name, inputs, options });
}

function writeModule(writer: Writer, call: ModuleCall): void {
  const { module, args, body = [] } = call;
  const rule = writer.settings.unfolded.has(module)
    ? undefined
    : moduleRules.get(module.constructor);
  if (!rule?.(writer, module as never, args as never, call)) writer.write(body);
}

function dispatch(writer: Writer, call: Call): void {
  switch (call.kind) {
    case "primitive":
      return writePrimitive(writer, call);
    case "function":
      return writeFunction(writer, call);
    case "module":
      return writeModule(writer, call);
    case "cond":
      return writeCond(writer, call);
    case "loop":
      return writeLoop(writer, call);
    case "history":
      return writeHistory(writer, call);
    case "joinedDim":
      throw new Error("only a plain trace joins dims");
    case "dim": {
      const { dim, lengths } = call;
      const layer = lengths instanceof nn.Tensor ? writer.layerOf(lengths) : undefined;
      return void writer.lengthsOf.set(dim, () => layer ?? lengthLayer(writer, lengths as nn.Dim));
    }
    case "decide": {
      const options = {
        from: writer.layerOf(call.x),
        length_normalization: call.lengthNormalization || undefined,
      };
      return void writer.assign(call.result, writer.add("decide", options));
    }
    default:
      return writeStepCall(writer, call);
  }
}

/** A call that a rule made is `lowered`: it stands where the call that the rule writes does. */
export function writeCall(writer: Writer, call: Call, lowered: boolean): void {
  const { place, recorder } = writer;
  writer.place = { modulePath: call.modulePath, origin: lowered ? place.origin : call.origin };
  recorder.modulePath = call.modulePath;
  try {
    dispatch(writer, call);
  } catch (error) {
    if (error instanceof Refusal && !placed.has(error))
      placed.add(
        Object.assign(error, { stack: writer.place.origin.stack, modulePath: call.modulePath }),
      );
    throw error;
  } finally {
    writer.place = place;
    recorder.modulePath = place.modulePath;
  }
}
