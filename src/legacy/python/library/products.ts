import { quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import { dot } from "../../layers/math/reduce";
import type { LayerBuilder } from "../../resolve/builder";
import { realDims } from "../objects/axis";
import { aligned, asTensor, type Tensor } from "../objects/tensor";
import {
  asList,
  asText,
  Float,
  isTrue,
  numberIn,
  type Py,
  PythonError,
  Untranslatable,
} from "../values";
import { reduced as reducedOver } from "./reductions";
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
    if (new Set(labels[side]).size < x.axes.length)
      throw new Untranslatable("a product along a diagonal has no translation");
    const lonely = labels[side].flatMap((label, position) =>
      output.includes(label) || labels[1 - side].includes(label) ? [] : position,
    );
    const { node, axes } = reducedOver(x, "sum", lonely, true);
    return x.with(
      node,
      all.map((label) => axes[labels[side].indexOf(label)] ?? null),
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

/** The operands are multiplied from the left, each pair keeping the labels that later ones need. */
function einsum(equation: string, operands: readonly Tensor[]): Tensor {
  const [, written, arrow, result] =
    /^([a-z.,]+)(->)?([a-z.]*)$/i.exec(equation.replaceAll(" ", "")) ?? [];
  const terms = written?.split(",") ?? [];
  if (terms.length !== operands.length)
    throw new PythonError(
      `the einsum ${quote(equation)} does not fit ${operands.length} tensor(s)`,
    );
  const spelled = (term: string, unnamed: number): string[] =>
    term.split("...").flatMap((part, index) => [...leading(index ? unnamed : 0), ...part]);
  const counts = terms.map((term, at) => operands[at].axes.length - term.replace("...", "").length);
  const labels = terms.map((term, at) => spelled(term, counts[at]));
  const letters = [...written.replace(/[.,]/g, "")];
  const single = letters.filter((one) => letters.indexOf(one) === letters.lastIndexOf(one));
  const output = spelled(arrow ? result : `...${single.sort().join("")}`, Math.max(...counts));
  // A lone operand is multiplied by one.
  const others = operands.length > 1 ? operands.slice(1) : [operands[0].beside(new Float(1))];
  let [product, own] = [operands[0], labels[0]];
  for (const [index, x] of others.entries()) {
    const [next = [], ...later] = labels.slice(index + 1);
    const needed = new Set([...output, ...later.flat()]);
    const kept =
      later.length > 0 ? [...new Set([...own, ...next])].filter((one) => needed.has(one)) : output;
    [product, own] = [contracted([product, x], [own, next], kept), kept];
  }
  return product;
}

export const products: readonly Entry[] = [
  entry("tf.matmul", "a b transpose_a transpose_b", matMul),
  entry("tf.einsum", "equation a b c d", (layer, equation, ...given) =>
    einsum(
      asText(equation),
      given.flatMap((x) => (x === null ? [] : asTensor(layer, x))),
    ),
  ),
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
