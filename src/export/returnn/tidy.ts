// Joins layers as the author of a net dict would. A layer joins only its one reader.
import type { Dim } from "../../nn";
import { inputsOf, isLayer, type Layer, type Options, reachable } from "./layers";
import { callPrecedence, type Formula } from "./rules/math";

const longestFormula = 80;

/** The classes that concatenate several sources and apply dropout to them. */
const concatenating = new Set(["linear", "rec", "dropout"]);

class Tidier {
  readonly #readers = new Map<Layer, number>();

  constructor(roots: readonly Layer[]) {
    for (const layer of [...roots, ...reachable(roots).flatMap((each) => inputsOf(each))]) {
      this.#readers.set(layer, (this.#readers.get(layer) ?? 0) + 1);
    }
  }

  isPrivate(source: unknown, reader: Layer): source is Layer {
    const layer = source as Layer;
    if (!isLayer(layer) || layer.net !== reader.net) return false;
    return this.#readers.get(layer) === 1 && !layer.loss && !("initial_output" in layer.options);
  }

  /** The activation takes the place of the linear or conv layer before it. */
  joinActivation(layer: Layer): void {
    const { plain, from, axis, log_space } = layer.options as Formula;
    const [source] = [from].flat();
    if (!this.isPrivate(source, layer) || source.options.activation) return;
    const isSoftmax =
      layer.kind === "softmax_over_spatial" &&
      source.kind === "linear" &&
      source.feature?.equals(axis as Dim);
    const named = plain?.[0] === "activation" ? plain[1].activation : undefined;
    const activation = isSoftmax ? (log_space ? "log_softmax" : "softmax") : named;
    // A layer with a target takes its size from that, which is one too few for CTC's classes.
    if (!activation || !["linear", "conv"].includes(source.kind) || layer.loss?.loss === "ctc")
      return;
    const { kind, label, variables } = source;
    const options = { ...source.options, activation, initial_output: layer.options.initial_output };
    if (options.initial_output === undefined) delete options.initial_output;
    Object.assign(layer, { kind, label, variables, options });
  }

  joinDropout(layer: Layer): void {
    const { from } = layer.options;
    if (!["linear", "rec"].includes(layer.kind) || !this.isPrivate(from, layer)) return;
    if (from.kind === "dropout" && !layer.options.in_dim)
      Object.assign(layer.options, from.options);
  }

  /** Concatenating costs nothing to repeat, so each reader does it for itself. */
  joinConcat(layer: Layer): void {
    const { from, in_dim, dropout_axis } = layer.options;
    if (!concatenating.has(layer.kind) || !isLayer(from) || in_dim || dropout_axis) return;
    const isConcat =
      from.kind === "copy" && Array.isArray(from.options.from) && from.net === layer.net;
    if (!isConcat) return;
    layer.options.from = from.options.from;
    if (layer.kind === "dropout") layer.options.out_dim = from.options.out_dim;
  }

  joinFormulas(layer: Layer): void {
    const formula = layer.options as Formula;
    if (layer.kind !== "formula" || !formula.isAllFloat) return;
    const sources: Layer[] = [];
    const nameOf = (source: Layer): string => {
      if (!sources.includes(source)) sources.push(source);
      return `source(${sources.indexOf(source)})`;
    };
    const eachSource = (of: Formula, spell: (source: Layer, isFirst: boolean) => string): string =>
      of.code.replace(/source\((\d+)\)/g, (_, index: string, at: number) =>
        spell(of.from[+index], at === 0),
      );
    const joined: Formula[] = [];
    const code = eachSource(formula, (source, isFirst) => {
      const inner = source.options as Formula;
      if (source.kind !== "formula" || !inner.isAllFloat || !this.isPrivate(source, layer))
        return nameOf(source);
      joined.push(inner);
      const binds =
        formula.precedence === callPrecedence ||
        inner.precedence + Number(isFirst) > formula.precedence;
      return binds ? eachSource(inner, nameOf) : `(${eachSource(inner, nameOf)})`;
    });
    if (joined.length === 0 || code.length > longestFormula) return;
    const broadcastsAll = sources.every(
      ({ dims = [] }) => dims.length < (layer.dims?.length ?? Infinity),
    );
    Object.assign(formula, { code, from: sources, plain: undefined, broadcastsAll });
  }
}

function classOfFormula({
  from,
  code,
  plain,
  broadcastsAll,
  outType,
  ...rest
}: Formula): [string, Options] {
  const [kind, own] = plain ?? ["eval", { eval: code, out_type: outType }];
  const options = {
    from: from.length === 1 ? from[0] : from,
    ...own,
    allow_broadcast_all_sources: broadcastsAll || undefined,
    initial_output: rest.initial_output,
  };
  return [kind, options];
}

/** Changes the layers that `roots` need in place, and leaves no formula among them. */
export function tidy(roots: readonly Layer[]): void {
  const tidier = new Tidier(roots);
  const inOrder = (): Layer[] => reachable(roots).sort((a, b) => a.id - b.id);
  for (const layer of inOrder()) tidier.joinDropout(layer);
  for (const layer of inOrder()) tidier.joinConcat(layer);
  for (const layer of inOrder()) tidier.joinActivation(layer);
  for (const layer of inOrder()) tidier.joinFormulas(layer);
  for (const layer of inOrder()) {
    if (layer.kind === "formula")
      [layer.kind, layer.options] = classOfFormula(layer.options as Formula);
  }
}
