// A unit that RETURNN can only run with all of its layers moved out of the loop.
import { Dict } from "../../../read/values";
import { Data } from "../../graph/data";
import type { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { builderIn, initialOutput } from "./initial-output";
import { unitVariableScope } from "./loop-body";
import type { Steps } from "../../resolve/scope";
import { viewed } from "../axes/views";
import { applyBinary } from "../math/elementwise";
import { shifted } from "../sequence/padding";
import { cumsum } from "../sequence/sums";
import { range } from "../sources/values";
import { innerLayer } from "./inner-layer";

/** `masked_from` brings in a sequence of another length, as a full-sum transducer does. */
export function needsWholeSequences(unit: Dict): boolean {
  return [...unit.values()].some((layer) => layer instanceof Dict && layer.get("masked_from"));
}

/** For a layer that only adds another to its own last value, that other layer. */
function summandOf(unit: Dict, name: string): string | undefined {
  const dict = unit.get(name);
  if (!(dict instanceof Dict) || dict.get("class") !== "combine" || dict.get("kind") !== "add")
    return undefined;
  const sources = [dict.get("from")].flat();
  const others = sources.filter((source) => source !== `prev:${name}`);
  const isPlain = !dict.get("activation") && !dict.get("with_bias") && !dict.get("batch_norm");
  return isPlain && sources.length === 2 && others.length === 1 ? String(others[0]) : undefined;
}

export function buildOnSequences(
  rec: LayerBuilder,
  dict: Dict,
  source: Node | undefined,
  over: Node | undefined,
): Node {
  const outer = rec.scope;
  const axis = over?.data.time;
  if (!over || !axis)
    return rec.fail('"masked_from" needs a loop of known length', undefined, "unit");
  const input = source && outer.synthetic(`${rec.name}/data:source`, "source", source);
  const lags = new Map<string, Layer>();
  const steps: Steps = {
    axis,
    previous(scope, reference, fail) {
      const known = lags.get(scope.prefix + reference);
      if (known) return known;
      const hint = 'With "masked_from", no layer of the unit may depend on its own earlier steps.';
      const named = { scope, reference, fail };
      const summand = summandOf(scope.dict, reference);
      const found = scope.find(summand ?? reference, (message) => fail(message, hint));
      const x = found.node;
      const time = x.data.has(axis) ? axis : x.data.time;
      if (!time) return fail(`${found.path} does not change from step to step`, hint);
      const initial = initialOutput(outer.frame, named, x.data.without(time));
      const data = x.data.moving(time, 0);
      const builder = builderIn(outer.frame, named);
      const sums = summand && builder.add(cumsum, { x, axis: time, reverse: false }, x.data);
      const values = sums ? applyBinary(builder, "add", sums, initial) : x;
      const node = builder.add(shifted, { x: values, axis: time, initial }, data);
      const layer = scope.synthetic(`prev:${reference}`, "prev", node);
      layer.lags = found;
      lags.set(scope.prefix + reference, layer);
      return layer;
    },
    stepIndex() {
      const data = new Data({ dims: [axis], dtype: "int32", feature: null });
      return outer.synthetic(`${rec.name}/:i`, ":i", rec.add(range, { dim: axis, of: over }, data));
    },
  };
  const scope = outer.child(rec.name, rec.dict, {
    dict,
    steps,
    variableScope: unitVariableScope(rec),
    data: (key, fail) => (input && (key ?? "source") === "source" ? input : outer.data(key, fail)),
  });
  scope.buildRequired();
  const output = innerLayer(rec, scope, "output");
  rec.references.set("output", output);
  rec.subLayer = (name) => scope.built(name);
  for (const path of scope.unusedPaths) outer.frame.unused.push(path);
  return viewed(rec, output.node, output.data.moving(output.data.time, 0));
}
