import { Dict, PythonObject } from "../../../read/values";
import type { Node } from "../../graph/node";
import { EvalCode } from "../../python/eval-code";
import { unmatched } from "../../python/random-masks";
import { PythonError, Untranslatable } from "../../python/values";
import type { LayerBuilder } from "../../resolve/builder";
import type { OptionValues } from "../../resolve/options";
import { applyCast, type combineOptions, withBiasAndActivation } from "../math/elementwise";
import { formulas } from "./calls";
import { userFunction } from "./user-function";
import { placedInLoop, wholeSequence } from "./whole-sequences";

type EvalOptions = OptionValues<typeof combineOptions>;

/** Builds an `eval` layer, or a `combine` layer of that kind. */
export function buildEval(layer: LayerBuilder, options: EvalOptions): Node {
  const { eval: code, eval_locals: locals = new Dict() } = options;
  if (typeof code !== "string" && !(code instanceof PythonObject)) {
    return layer.fail(
      'it needs a string or a function as "eval"',
      'For example: "source(0) * 2".',
      "eval",
    );
  }
  const sources = withSettledTypes(layer, layer.sources());
  const codeOn = (nodes: () => Node[]): EvalCode => new EvalCode(layer, code, locals, nodes);
  const finished = (x: Node): Node => withBiasAndActivation(layer, x, options);

  const direct = attempt(() => codeOn(() => sources).translate());
  if (!(direct instanceof Error)) {
    if (direct.layer === layer.path) formulas.add(direct);
    return finished(direct);
  }

  // The code may need axes that a loop's first trial does not know yet. The next one decides.
  if (sources.some(isGuessed) && layer.options.out_type !== undefined) {
    const provisional = attempt(() =>
      layer.add(unmatched, { what: "a guessed type" }, codeOn(() => sources).expectedData),
    );
    if (!(provisional instanceof Error)) return finished(provisional);
  }

  const { loop, frame } = layer.scope;
  const moved =
    loop?.frame === frame &&
    !sources.some(isGuessed) &&
    attempt(() => {
      const whole = codeOn(() => sources.map((x) => wholeSequence(layer, x, loop)));
      return placedInLoop(layer, whole.translation.nodesBehind(finished(whole.translate())), loop);
    });
  if (moved && !(moved instanceof Error)) return moved;

  const isRight = direct instanceof Untranslatable || moved instanceof Untranslatable;
  const cause = moved instanceof Untranslatable ? moved : direct;
  const left = codeOn(() => sources);
  const node = isRight ? attempt(() => left.leaveToUser(cause.message)) : direct;
  if (node instanceof Error) {
    const hint = node instanceof PythonError ? node.hint : undefined;
    return layer.fail(
      `in its Python, ${node.message}`,
      hint ?? "Correct the code, or the layers that it reads.",
      "eval",
    );
  }
  const unbound = left.translation
    .nodesBehind(node)
    .find((one) => one.is(userFunction) && one.facts.file === undefined);
  if (unbound?.is(userFunction)) layer.toWrite = unbound.facts;
  return finished(node);
}

function attempt(build: () => Node): Node | Untranslatable | PythonError {
  try {
    return build();
  } catch (error) {
    if (error instanceof Untranslatable || error instanceof PythonError) return error;
    throw error;
  }
}

function isGuessed(x: Node): boolean {
  return x.data.dims.some((dim) => dim.traits.source === "guess");
}

/** A loop's first trial takes a `prev:` of unknown type for floats, which would then stay so. */
function withSettledTypes(layer: LayerBuilder, sources: Node[]): Node[] {
  const known = sources.filter((x) => !isGuessed(x));
  const areWhole = known.length > 0 && known.every((x) => x.data.dtype === "int32");
  return sources.map((x) => (areWhole && isGuessed(x) ? applyCast(layer, x, "int32") : x));
}
