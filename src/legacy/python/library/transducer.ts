// The full-sum losses that transducer configs import.
import type { TransducerSettings } from "../../../backend/transducer";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { transducer, type TransducerFacts } from "../../layers/alignment/transducer";
import type { LayerBuilder } from "../../resolve/builder";
import { realDims } from "../objects/axis";
import { Lengths } from "../objects/data-object";
import { asTensor, Tensor } from "../objects/tensor";
import { asInteger, isTrue, type Py, PythonError, Untranslatable } from "../values";
import { entry, type Entry } from "./entry";

function applied(
  layer: LayerBuilder,
  [scores, labels, frameCounts, labelCounts]: Py[],
  settings: TransducerSettings,
  result: TransducerFacts["result"],
): Tensor {
  const [logProbs, targets] = [scores, labels].map((value) => asTensor(layer, value));
  const [batch, axis, stateAxis, classes] = realDims(logProbs.axes);
  const [, targetAxis] = realDims(targets.axes);
  if (logProbs.axes.length === 4 && logProbs.axes.includes(null))
    throw new Untranslatable("a transducer along an axis of size 1 has no translation");
  if (batch !== Dim.batch || logProbs.axes.length !== 4 || !classes || targets.axes.length !== 2) {
    throw new PythonError(
      `a transducer needs scores over batch, frames, labels and classes, not ${logProbs.description}`,
    );
  }
  const isOwn = (lengths: Py, dim: Dim): boolean =>
    lengths instanceof Lengths && lengths.dim === dim;
  if (!isOwn(frameCounts, axis) || !isOwn(labelCounts, targetAxis)) {
    throw new Untranslatable(
      "a transducer with other lengths than those of its inputs has no translation",
    );
  }
  const facts = {
    logProbs: logProbs.node,
    targets: targets.node,
    axis,
    stateAxis,
    classes,
    targetAxis,
    result,
    ...settings,
  };
  const data =
    result === "loss"
      ? new Data({ dims: [batch] })
      : new Data({ dims: [batch, axis], sparseDim: classes });
  return new Tensor(layer, layer.add(transducer, facts, data));
}

function noteOrigin(layer: LayerBuilder, module: string): void {
  layer.notice(
    `the module ${module} is not read: it is taken to be the one in returnn-experiments`,
    "If yours differs, check with --against returnn.",
  );
}

const inputs = "log_probs|acts labels input_lengths label_lengths blank_index|blank_label";

export const transducers: readonly Entry[] = [
  entry(
    "rna_tf_impl.tf_forward_shifted_rna",
    `${inputs} label_rep with_alignment debug`,
    (layer, ...args) => {
      const [blank, repeats, aligns] = args.slice(4);
      const settings = {
        blank: asInteger(blank ?? 0),
        topology: isTrue(repeats) ? "rnaWithRepeats" : "rna",
      } as const;
      const logLikelihood = applied(layer, args, settings, "loss").unary("neg");
      noteOrigin(layer, "rna_tf_impl");
      return isTrue(aligns)
        ? [logLikelihood, applied(layer, args, settings, "alignment")]
        : logLikelihood;
    },
  ),
  entry("rnnt_tf_impl.tf_forward_shifted", `${inputs} debug`, (layer, ...args) => {
    const loss = applied(layer, args, { blank: asInteger(args[4] ?? 0), topology: "rnnt" }, "loss");
    noteOrigin(layer, "rnnt_tf_impl");
    return loss.unary("neg");
  }),
  entry(
    "extern.HawkAaronWarpTransducer.rnnt_loss returnn.extern.HawkAaronWarpTransducer.rnnt_loss",
    inputs,
    (layer, ...args) =>
      applied(layer, args, { blank: asInteger(args[4] ?? 0), topology: "rnnt" }, "loss"),
  ),
  entry("extern.WarpRna.rna_loss returnn.extern.WarpRna.rna_loss", inputs, (layer, ...args) =>
    applied(layer, args, { blank: asInteger(args[4] ?? 0), topology: "rna" }, "loss"),
  ),
];
