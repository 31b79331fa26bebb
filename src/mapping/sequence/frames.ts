// Operations that move or pick frames along one axis.
import { Node } from "../../legacy/graph/node";
import { gather, oneHot, scatter } from "../../legacy/layers/sequence/gathering";
import { lastFrame } from "../../legacy/layers/sequence/last-frame";
import { setLengths, takeLengths } from "../../legacy/layers/sequence/lengths";
import { pad, shift, shifted } from "../../legacy/layers/sequence/padding";
import { maskPadding, rangeFromLength } from "../../legacy/layers/sequence/ranges";
import { slice, sliceNd } from "../../legacy/layers/sequence/slicing";
import { repeat, resize } from "../../legacy/layers/sequence/stretching";
import { cumsum, runningTotal, stepSum } from "../../legacy/layers/sequence/sums";
import { fold, stepWindow, window, type WindowFacts } from "../../legacy/layers/sequence/windows";
import { arithmetic, method, nn, property, variable } from "../../program/build";
import type { Options } from "../../program/vocabulary";
import { initialOperand } from "../sources";
import { translation, unless } from "../translation";
import { leakWarning, withOutDim } from "./new-dim";

function windowGeometry({
  windowDim,
  left,
  stride,
}: WindowFacts): Pick<Options<"window">, "left" | "padding" | "stride"> {
  return {
    left: unless(left, Math.floor((windowDim.fixedSize - 1) / 2)),
    padding: left === undefined ? "valid" : undefined,
    stride: unless(stride, 1),
  };
}

export const frameTranslations = [
  translation(pad, (to, { x, axis, left, right, value, mode, masked, outDim }) => {
    const leaks = !masked && axis.isDynamic && (right > 0 || mode !== "constant");
    if (leaks && right > 0) to.note(leakWarning);
    const options = {
      axis: to.dim(axis),
      left: unless(left, 0),
      right: unless(right, 0),
      value: mode === "constant" ? unless(value, 0) : undefined,
      mode: unless(mode, "constant"),
      maskPadding: leaks ? false : undefined,
    };
    return withOutDim(to, "pad", to.value(x), options, outDim);
  }),

  translation(shift, (to, { x, axis, amount, padValue }) => {
    const leaks = amount < 0 && axis.isDynamic;
    return nn("shift", to.value(x), {
      axis: to.dim(axis),
      amount,
      padValue: unless(padValue, 0),
      maskPadding: leaks ? false : undefined,
    });
  }),

  translation(slice, (to, { x, axis, start, end, step, outDim }) => {
    // With the end as a size, the dim's definition is the one place that has it.
    const isSized =
      end !== undefined && (step ?? 1) === 1 && outDim.size === end - (start ?? 0) && end > 0;
    const size = isSized ? property(to.dim(outDim), "size") : undefined;
    const stretch = {
      start: step && step < 0 ? start : unless(start, 0),
      end: size && start ? arithmetic(start, "+", size) : (size ?? end),
      step: unless(step, 1),
    };
    return withOutDim(to, "slice", to.value(x), { axis: to.dim(axis), ...stretch }, outDim);
  }),

  translation(sliceNd, (to, { x, axis, start, size, minSize, outDim }) => {
    const options = { axis: to.dim(axis), start: to.value(start) };
    if (size === "given") {
      return to.withDims(nn("sliceNd", to.value(x), { ...options, size: to.dim(outDim) }), []);
    }
    const lengths = {
      size: size instanceof Node ? to.value(size) : undefined,
      minSize: unless(minSize, 0),
    };
    return withOutDim(to, "sliceNd", to.value(x), { ...options, ...lengths }, outDim);
  }),

  translation(gather, (to, { x, axis, indices, clip }) =>
    nn("gather", to.value(x), {
      axis: to.dim(axis),
      indices: to.operand(indices),
      clip: unless(clip, false),
    }),
  ),

  translation(scatter, (to, { x, indices, axis, outDim }) =>
    nn("scatter", to.value(x), {
      indices: to.value(indices),
      axis: to.dim(axis),
      outDim: to.dim(outDim),
      maskPadding: axis.isDynamic ? false : undefined,
    }),
  ),

  translation(window, (to, facts) => {
    const { x, axis, windowDim, left, outDim } = facts;
    const leaks = axis.isDynamic && left !== undefined && left < windowDim.fixedSize - 1;
    if (leaks) to.note(leakWarning);
    const isKnown = to.dims.isKnown(outDim);
    const call = nn("window", to.value(x), {
      axis: to.dim(axis),
      size: to.dim(windowDim),
      ...windowGeometry(facts),
      maskPadding: leaks ? false : undefined,
      outDim: isKnown && outDim !== axis ? to.dim(outDim) : undefined,
    });
    if (isKnown || outDim === axis) return to.withDims(call, []);
    const windows = to.result();
    const [same, time] = ["window", "time"].map((role) => variable("dim", windows.hint, role));
    to.add([windows, same, time], call);
    return to.adopt(windows, time, outDim);
  }),

  translation(stepWindow, (to, { x, axis, windowDim }) =>
    to.stateful(axis, undefined, (state) =>
      nn("causalWindow", to.value(x), {
        axis: to.dim(axis),
        windowDim: to.dim(windowDim),
        state,
      }),
    ),
  ),

  translation(fold, (to, facts) => {
    const { x, axis, windowDim, mode, outDim } = facts;
    const dims = { axis: to.dim(axis), windowDim: to.dim(windowDim) };
    const options = { ...dims, mode: unless(mode, "sum"), ...windowGeometry(facts) };
    return withOutDim(to, "fold", to.value(x), options, outDim);
  }),

  translation(cumsum, (to, { x, axis, reverse }) => {
    const leaks = reverse && axis.isDynamic;
    if (leaks) to.note(leakWarning);
    return nn("cumsum", to.value(x), {
      axis: to.dim(axis),
      reverse: unless(reverse, false),
      maskPadding: leaks ? false : undefined,
    });
  }),

  translation(stepSum, (to, { x, axis }) =>
    to.stateful(axis, undefined, (state) =>
      nn("runningSum", to.value(x), { axis: to.dim(axis), state }),
    ),
  ),

  translation(repeat, (to, { x, axis, repetitions, outDim }) => {
    const options = { axis: to.dim(axis), repetitions: to.operand(repetitions) };
    return withOutDim(to, "repeat", to.value(x), options, outDim);
  }),

  translation(resize, (to, { x, axis, factor, kind, outDim }) => {
    if (axis.isDynamic && (kind !== "nearest" || !Number.isInteger(factor))) to.note(leakWarning);
    const options = { axis: to.dim(axis), factor, kind: unless(kind, "nearest") };
    return withOutDim(to, "resize", to.value(x), options, outDim);
  }),

  translation(maskPadding, (to, { x, axis, value }) =>
    nn("maskPadding", to.value(x), { axis: to.dim(axis), value: unless(value, 0) }),
  ),

  translation(
    rangeFromLength,
    (to, { lengths, outDim }) => withOutDim(to, "rangeFromLength", to.value(lengths), {}, outDim),
    { role: "position", pinned: true },
  ),

  translation(
    setLengths,
    (to, { x, from, lengths, outDim }) =>
      withOutDim(
        to,
        "withLengths",
        to.value(x),
        { axis: to.dim(from), lengths: to.value(lengths) },
        outDim,
      ),
    { pinned: true },
  ),

  translation(takeLengths, (to, facts) =>
    nn("fitDim", to.value(facts.x), { from: to.dim(facts.from), to: to.dim(facts.to) }),
  ),

  translation(oneHot, (to, { x, dim }) => nn("oneHot", to.value(x), { dim: to.dim(dim) })),

  translation(
    shifted,
    (to, { x, axis, initial }) =>
      nn("shiftRight", to.value(x), {
        axis: to.dim(axis),
        initial: unless(initialOperand(to, initial), 0),
      }),
    { role: "previous" },
  ),

  translation(lastFrame, (to, { x, axis, initial }) => {
    const last = nn("lastFrame", to.value(x), { axis: to.dim(axis) });
    const hasFrames = method(nn("length", to.dim(axis)), "gt", 0);
    return axis.isDynamic ? nn("where", hasFrames, last, initialOperand(to, initial)) : last;
  }),

  translation(runningTotal, (to, { x, axis, reverse }) =>
    nn("cumsum", to.value(x), {
      axis: to.dim(axis),
      reverse: unless(reverse, false),
      maskPadding: reverse && axis.isDynamic ? false : undefined,
    }),
  ),
];
