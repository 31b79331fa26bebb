import { Data } from "../../graph/data";
import { dot } from "../../layers/math/reduce";
import type { LayerBuilder } from "../../resolve/builder";
import { realDims } from "../objects/axis";
import { aligned, asTensor, type Tensor } from "../objects/tensor";
import { asList, asText, isTrue, numberIn, type Py, PythonError, Untranslatable } from "../values";
import { entry, type Entry } from "./entry";

/** Each axis has a label. Those that `output` lacks are summed over. */
function contracted(
  operands: readonly Tensor[],
  labels: readonly string[][],
  output: readonly string[],
): Tensor {
  const all = [...new Set([...output, ...labels.flat()])];
  const laidOut = operands.map((x, side) => {
    if (labels[side].length !== x.axes.length)
      throw new PythonError(`${x.description} does not have ${labels[side].length} axes`);
    const isLonely = labels[side].some(
      (label) => !output.includes(label) && !labels[1 - side].includes(label),
    );
    if (isLonely || new Set(labels[side]).size < x.axes.length)
      throw new Untranslatable("this product has no translation");
    return x.with(
      x.node,
      all.map((label) => x.axes[labels[side].indexOf(label)] ?? null),
    );
  });
  const {
    nodes: [left, right],
    axes,
  } = aligned(laidOut);
  const [kept, reduced] = [axes.slice(0, output.length), realDims(axes.slice(output.length))];
  if (!reduced.every((dim) => left.data.has(dim) && right.data.has(dim)))
    throw new PythonError("the axes of a product differ in size");
  const [{ layer }] = operands;
  return operands[0].with(
    layer.add(dot, { left, right, reduced, masked: false }, new Data({ dims: realDims(kept) })),
    kept,
  );
}

/** Labels that count from the right, so that leading axes broadcast. */
function leading(count: number): string[] {
  return Array.from({ length: Math.max(0, count) }, (_, index) => `${count - index}`);
}

function matMul(layer: LayerBuilder, a: Py, b: Py, turnsA: Py, turnsB: Py): Tensor {
  const operands = [a, b].map((x) => asTensor(layer, x));
  const ends = [isTrue(turnsA) ? "ki" : "ik", isTrue(turnsB) ? "jk" : "kj"];
  const counts = operands.map((x) => x.axes.length - 2);
  return contracted(
    operands,
    counts.map((count, side) => [...leading(count), ...ends[side]]),
    [...leading(Math.max(...counts)), "i", "j"],
  );
}

export const products: readonly Entry[] = [
  entry("tf.matmul", "a b transpose_a transpose_b", matMul),
  entry("tf.einsum", "equation a b", (layer, equation, a, b) => {
    const match = /^([a-z]+),([a-z]+)->([a-z]*)$/i.exec(asText(equation).replaceAll(" ", ""));
    if (!match) throw new Untranslatable('only an einsum like "ab,bc->ac" has a translation');
    return contracted(
      [asTensor(layer, a), asTensor(layer, b)],
      [[...match[1]], [...match[2]]],
      [...match[3]],
    );
  }),
  entry("tf.tensordot", "a b axes", (layer, a, b, axes) => {
    const operands = [a, b].map((x) => asTensor(layer, x));
    const count = numberIn(axes);
    const summed = operands.map((x, side) => {
      if (count === undefined) return x.positions(asList(axes)[side]);
      return x
        .positions(null)
        .slice(side === 0 ? x.axes.length - count : 0)
        .slice(0, count);
    });
    const labels = operands.map((x, side) =>
      x.axes.map((_, at) =>
        summed[side].includes(at) ? `sum ${summed[side].indexOf(at)}` : `${side} ${at}`,
      ),
    );
    return contracted(
      operands,
      labels,
      labels.flat().filter((label) => !label.startsWith("sum")),
    );
  }),
];
