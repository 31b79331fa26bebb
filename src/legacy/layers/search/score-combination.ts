// `custom_score_combine`: a function of the config that sees all candidates of a step at once.
import { PythonObject, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { Frame } from "../../graph/frame";
import { Node } from "../../graph/node";
import { fromConfig } from "../../python/objects/config-values";
import { asTensor, Extent, Tensor } from "../../python/objects/tensor";
import { Translation } from "../../python/translation";
import { apply, Namespace, type Py, PythonError, Untranslatable } from "../../python/values";
import { LayerBuilder } from "../../resolve/builder";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { conformed } from "../math/matching";

/** What the function is given. The choice sets its value. */
export const combinationArgument = operation<object>("combinationArgument", {}, (run, _, node) =>
  run.fail(node, "its candidates were read outside a search"),
);

export const argumentNames = ["logProbs", "scores", "ended", "step"] as const;
type Arguments<T> = Readonly<Record<(typeof argumentNames)[number], T>>;

/** In `frame`, the hypotheses are an axis of their own, and the batch is that of the sequences. */
export interface Combination {
  readonly frame: Frame;
  readonly hypotheses: Dim;
  readonly given: Arguments<Node>;
  readonly result: Node;
}

/** The score of each candidate. Arguments and result have a row for each hypothesis. */
export function combineScores(
  run: Run,
  combination: Combination,
  values: Arguments<Tagged>,
): Tagged {
  const { frame, hypotheses, given, result } = combination;
  const { beam, loop, sequenceCount } = run;
  const sizes = [sequenceCount, beam?.size ?? 1];
  [run.beam, run.loop] = [undefined, undefined];
  run.setLengths(hypotheses, new Array<number>(sequenceCount).fill(sizes[1]));
  for (const name of argumentNames) {
    const rows = values[name];
    const value = name === "step" ? rows : rows.split(Dim.batch, [Dim.batch, hypotheses], sizes);
    run.values.set(given[name], { value });
  }
  run.evaluate(frame);
  const classes = given.logProbs.data.feature as Dim;
  const scores = run.expand(run.get(result), given.logProbs.data.dims);
  [run.beam, run.loop] = [beam, loop];
  return new Tagged(scores.grouped([Dim.batch, hypotheses], [classes]), [Dim.batch, classes]);
}

export function readCombination(choice: LayerBuilder, written: Value, classes: Dim): Combination {
  const key = "custom_score_combine";
  if (!(written instanceof PythonObject)) return choice.refuse(key, "It is a Python function.");
  const { name, dict, options } = choice;
  const frame = new Frame(choice.scope.frame);
  const scope = choice.scope.unit(name, dict, { frame, loop: undefined });
  const layer = new LayerBuilder(scope, name, dict, options, []);
  const hypotheses = layer.newDim("spatial", null, "hypotheses");
  const argument = (dims: Dim[], dtype?: Data["dtype"]): Node => {
    const data = new Data({ dims, dtype, feature: dims.includes(classes) ? classes : null });
    return new Node(combinationArgument, {}, data, frame, layer.path);
  };
  const rows = [Dim.batch, hypotheses];
  const given = {
    logProbs: argument([...rows, classes]),
    scores: argument(rows),
    ended: argument(rows, "bool"),
    step: argument([], "int32"),
  };
  try {
    return { frame, hypotheses, given, result: translate(layer, written, given, hypotheses) };
  } catch (error) {
    if (!(error instanceof Untranslatable || error instanceof PythonError)) throw error;
    return layer.fail(`in its ${key}, ${error.message}`, undefined, key);
  } finally {
    frame.accept();
  }
}

function translate(
  layer: LayerBuilder,
  written: PythonObject,
  given: Arguments<Node>,
  hypotheses: Dim,
): Node {
  const translation = new Translation(layer);
  translation.leavesToUser = true;
  const sizeOf = (dim: Dim): Extent => new Extent(new Tensor(layer, given.scores), dim);
  const keywords = new Map<string, Py>([
    ["scores_in", new Tensor(layer, given.logProbs)],
    ["scores_base", new Tensor(layer, given.scores, [Dim.batch, hypotheses, null])],
    ["end_flags", new Tensor(layer, given.ended)],
    ["t", new Tensor(layer, given.step)],
    ["batch_dim", sizeOf(Dim.batch)],
    ["base_beam_in", sizeOf(hypotheses)],
    ["scores_beam_in", sizeOf(hypotheses)],
    [
      "layer",
      new Namespace("the layer", { name: () => layer.name, network: () => translation.network }),
    ],
  ]);
  const result = asTensor(
    layer,
    apply(fromConfig(translation, written), { positional: [], keywords }),
  );
  translation.checkComplete(result.node);
  return conformed(layer, result.node, given.logProbs.data);
}
