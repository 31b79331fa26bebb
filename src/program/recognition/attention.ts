import { construct, literal, method as call, node } from "../build";
import type { Expression, Variable } from "../program";
import type { Options } from "../vocabulary";
import { calledName, reference, uses, variableOf } from "../walk";
import type { Code } from "./code";
import { anything, axis, dot, fn, is, list, member, method, named, number } from "./patterns";
import { type Match, numberOf, oneOf, optional, part, type Pattern, product } from "./patterns";
import { constructorOf, type Raised, type Rule } from "./rule";

export const [heads, headKey] = [named("heads"), named("headKey")];
export const [queryAxis, keyAxis] = [named("axis"), named("keyAxis")];
const headValue = named("headValue");

const projected = method(member("qkv", "Linear"), "forward", named("x"));
const perHead = fn("splitDims", [projected], {
  axis: named("qkvDim"),
  dims: list(heads, named("perHead")),
});
const pieces = fn("split", [perHead], {
  axis: named("perHead"),
  outDims: list(headKey, headKey, headValue),
});
export const [query, keys, values] = [0, 1, 2].map((at) =>
  part(at, pieces, ["query", "keys", "values"]),
);

export const asMemory = (frames: Pattern): Pattern =>
  fn("replaceDim", [frames], { from: queryAxis, to: keyAxis });
export const scaled = (value: Pattern): Pattern => product(value, number("scale"));

const energyOf = (memory: Pattern): Pattern =>
  oneOf(dot(scaled(query), memory, headKey), scaled(dot(query, memory, headKey)));

/** From the energies to the joined heads, and their projection if there is one. */
export function attending(energy: Pattern, memory: Pattern): Pattern {
  const weights = fn("softmax", [energy], { axis: keyAxis });
  const dropped = oneOf(
    weights,
    fn("dropout", [weights], { rate: named("rate") }),
    fn("dropout", [weights], {
      rate: named("rate"),
      axis: named("maskAxis", axis(keyAxis)),
      perStep: optional(is(false)),
    }),
  );
  const merging = fn("mergeDims", [dot(dropped, memory, keyAxis, anything)], {
    dims: list(heads, headValue),
    outDim: optional(named("valueDim")),
  });
  const joined = oneOf(merging, part(0, merging));
  return oneOf(method(member("proj", "Linear"), "forward", joined), joined);
}

interface Attention {
  readonly inDim: Expression;
  readonly options: Options<"SelfAttention"> & { readonly numHeads: Expression };
  readonly holds: Raised["holds"];
}

/** The options that all of nn's self-attention modules take; nothing if none computes this. */
export function attentionOf(found: Match["found"], code: Code): Attention | undefined {
  const [qkv, proj] = [found.qkv, found.proj].map(
    (each) => each && constructorOf(code.members.get(variableOf(each))!),
  );
  const [inDim, qkvDim] = qkv.operands;
  const { bias, weightInit, ...others } = qkv.options;
  const [numHeads, keySize, valueSize] = [found.heads, found.headKey, found.headValue].map(
    (dim) => code.sizeOf(dim) ?? NaN,
  );
  const isUsualScale = Math.fround(numberOf(found.scale)) === Math.fround(keySize ** -0.5);
  if (!isUsualScale || !(numHeads * valueSize) || Object.keys(others).length > 0) return undefined;
  if (!code.areSame(qkvDim, found.qkvDim) || code.mayHave(found.x, found.heads)) return undefined;
  const valueDim = found.valueDim ?? call(found.heads, "mul", found.headValue);
  if (proj) {
    const keys = new Set([...Object.keys(qkv.options), ...Object.keys(proj.options)]);
    if ([...keys].some((key) => !code.areSame(qkv.options[key], proj.options[key])))
      return undefined;
  }
  const keyDim = code.areSame(found.headKey, found.headValue)
    ? valueDim
    : (partOfSize(qkvDim, numHeads * keySize, code) ?? call(found.heads, "mul", found.headKey));
  const unlessInDim = (dim: Expression): Expression | undefined =>
    code.areSame(dim, inDim) ? undefined : dim;
  return {
    inDim,
    options: {
      numHeads: found.heads,
      keyDim: unlessInDim(keyDim),
      valueDim: unlessInDim(valueDim),
      outDim: proj?.operands[1],
      bias,
      attentionDropout: found.rate && literal(numberOf(found.rate), "attentionDropout"),
      broadcastDropout: found.maskAxis && true,
      weightInit,
    },
    holds: { qkv: found.qkv, proj: found.proj },
  };
}

/** The dim of this size that the net itself made a dim of. */
function partOfSize(whole: Expression, size: number, code: Code): Expression | undefined {
  const parts = uses(code.definitionOf(whole) ?? literal(0)).map((dim) => node(reference(dim)));
  return (
    parts.find((dim) => code.sizeOf(dim) === size) ??
    parts.map((dim) => partOfSize(dim, size, code)).find(Boolean)
  );
}

export const selfAttention: Rule = {
  pattern: attending(energyOf(asMemory(keys)), asMemory(values)),
  replace(found, code) {
    const attention = attentionOf(found, code);
    if (!attention || code.sizeOf(found.axis) !== undefined) return undefined;
    const { inDim, options, holds } = attention;
    return {
      module: { value: construct("SelfAttention", inDim, options), holds },
      call: (module) => call(module, "forward", found.x, { axis: found.axis }),
    };
  },
};

const history = (frames: Pattern, name: string, dim: string): Pattern =>
  part(0, fn("cumConcat", [frames], { axis: queryAxis, state: named(`${name}Before`) }), [
    "",
    dim,
    `${name}After`,
  ]);

/** The state that a history hands to the next step, if it starts empty and nothing else reads it. */
function ownState(found: Match["found"], name: string, code: Code): Variable | undefined {
  const state = code.stateOf(found[`${name}Before`]);
  const next = variableOf(found[`${name}After`]);
  if (!state || !next || state.last || variableOf(state.next) !== next) return undefined;
  const { initial, previous } = state;
  const isEmpty =
    initial.kind === "new" && calledName(initial) === "LayerState" && !initial.args[0];
  const isOwn = [previous, next].every((each) => code.useCounts.get(each) === 1);
  return isEmpty && isOwn ? next : undefined;
}

export const causalSelfAttention: Rule = {
  pattern: attending(
    energyOf(history(keys, "keys", "keyAxis")),
    fn("replaceDim", [history(values, "values", "valueAxis")], {
      from: named("valueAxis"),
      to: keyAxis,
    }),
  ),
  replace(found, code) {
    const attention = attentionOf(found, code);
    const [state, valueState] = ["keys", "values"].map((name) => ownState(found, name, code));
    if (!attention || !state || !valueState) return undefined;
    const { inDim, options, holds } = attention;
    const step = { axis: found.axis, state: found.keysBefore };
    return {
      module: { value: construct("CausalSelfAttention", inDim, options), holds },
      call: (module) => call(module, "forward", found.x, step),
      state,
      released: [state, valueState],
    };
  },
};
