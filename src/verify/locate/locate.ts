import type { Layer } from "../../legacy/graph/frame";
import type { Net } from "../../legacy/net";
import {
  describeAxes,
  dot,
  forEachRun,
  type LabelledArray,
  sliceAxis,
  statisticsOf,
  stridesOf,
} from "../checks/arrays";
import { type Deviation, maskingMagnitude, relativeError } from "../checks/checks";
import type { Origin } from "../sides/runner";
import type { Outcome } from "../trials/trial";
import { type Sought, TensorMatcher } from "./tensor-matching";

/** A fault in a loop's state shows in its second step, or in its third if it passes through another. */
const stepsFollowed = 4;

/** A layer, or one step of a layer in a loop. */
interface Node {
  readonly layer: Layer;
  readonly step?: number;
  readonly sought?: Sought;
  /** What it is computed from, the step before included. */
  readonly reads: Node[];
}

export interface Departure {
  readonly layer: Layer;
  readonly step?: number;
  readonly axes: string;
  /** From the tensor of the model that is most like it. */
  readonly deviation?: Deviation;
  /** Where the model made that tensor. */
  readonly origin?: Origin;
}

/** The layers of the net dict that it reads, through `data:source` and the like, and how many steps back. */
export function sourcesOf(layer: Layer): { source: Layer; lag: number }[] {
  return layer.dependencies.flatMap((source) => {
    const lag = Number(layer.lagging.includes(source));
    if (!source.synthetic) return [{ source, lag }];
    return sourcesOf(source).map((behind) => ({ ...behind, lag: lag + behind.lag }));
  });
}

/** Looks for each layer of the old graph among the tensors that the model makes. */
export class Locator {
  private readonly matcher: TensorMatcher;
  private readonly nodes = new Map<Layer, Node[]>();
  /** How many steps are followed, by the lengths of the loop's axis. */
  private readonly loopAxes = new Map<string, number>();
  /** For each value that has no match yet, those that are computed from it. */
  private readonly waiting = new Map<Sought, Sought[]>();

  constructor(
    net: Net,
    old: Outcome,
    private readonly tolerance: number,
  ) {
    this.matcher = new TensorMatcher(tolerance);
    for (const layer of net.layers) this.addLayer(layer, old.layers.get(layer.path));
    const varies = new Map(
      net.layers.map((layer) => [layer, variesBySequence(old.layers.get(layer.path))]),
    );
    const byPath = new Map(net.layers.map((layer) => [layer.path, layer]));
    for (const [layer, nodes] of this.nodes) {
      const inner = byPath.get(`${layer.path}/output`);
      for (const { source, lag } of [
        ...sourcesOf(layer),
        ...(inner ? [{ source: inner, lag: 0 }] : []),
      ]) {
        // With targets given, a choice ignores its scores; a positional encoding reads only lengths.
        if (layer.className === "choice" || (varies.get(source) && varies.get(layer) === false))
          continue;
        for (const { step, reads } of nodes) {
          const isRead = (other: Node): boolean =>
            step === undefined || other.step === undefined || other.step === step - lag;
          reads.push(...(this.nodes.get(source) ?? []).filter(isRead));
        }
      }
    }
    for (const { sought, reads } of [...this.nodes.values()].flat()) {
      for (const { sought: read } of reads) {
        if (read && sought) this.waiting.set(read, [...(this.waiting.get(read) ?? []), sought]);
      }
    }
  }

  private addLayer(layer: Layer, value: LabelledArray | undefined): void {
    const stepAxis =
      value && value.axes.length > layer.data.dims.length ? value.axes[0] : undefined;
    if (!value || !stepAxis) {
      this.nodes.set(layer, [
        { layer, sought: value && this.matcher.seek(layer.path, value), reads: [] },
      ]);
      return;
    }
    // Past the end of the shortest sequence, a step holds values that mean nothing.
    const steps = Math.min(stepsFollowed, stepAxis.size, ...(stepAxis.lengths ?? []));
    this.loopAxes.set(String(stepAxis.lengths ?? stepAxis.size), steps);
    const nodes = Array.from({ length: steps }, (_, step) => {
      return {
        layer,
        step,
        sought: this.matcher.seek(layer.path, sliceAxis(value, 0, step)),
        reads: [],
      };
    });
    this.nodes.set(layer, nodes);
  }

  /** Returns the paths of the layers that it matches: in a loop, one step of them or the whole sequence. */
  offer(tensor: LabelledArray, origin?: Origin): string[] {
    const steps = tensor.axes.flatMap(({ kind, size, lengths }, axis) => {
      const length = kind === "batch" ? 0 : (this.loopAxes.get(String(lengths ?? size)) ?? 0);
      return Array.from({ length }, (_, step) => sliceAxis(tensor, axis, step));
    });
    const matched = [tensor, ...steps].flatMap((array) => this.matcher.offer(array, origin));
    for (const sought of matched) {
      for (const reader of this.waiting.get(sought) ?? []) reader.expectSoon();
      this.waiting.delete(sought);
    }
    return matched.map(({ name }) => name);
  }

  /** For each layer, its error against its match or the tensor most like it. */
  errors(): Map<string, { readonly error?: number; readonly matched: boolean }> {
    return new Map(
      [...this.nodes].map(([layer, nodes]) => {
        const errors = nodes.map(
          (node) => node.sought?.deviation(this.tolerance)?.error ?? Infinity,
        );
        const error = Math.max(0, ...errors);
        const matched = nodes.every((node) => node.sought?.match);
        return [layer.path, { error: Number.isFinite(error) ? error : undefined, matched }];
      }),
    );
  }

  /**
   * The first layer on the way to the `failing` ones that the model does not compute. A layer that
   * was fused away has no match in a right model either, so one with a matched descendant is excused.
   */
  firstDeparture(failing: readonly Layer[]): Departure | undefined {
    const all = [...this.nodes.values()].flat();
    const isFound = (node: Node): boolean => Boolean(node.sought?.match && node.sought.isTelling);
    const vouchedFor = reachable(all.filter(isFound), (node) => !node.sought || isFloat(node));
    const starts = failing.flatMap((layer) => this.nodes.get(layer) ?? []);
    const upstream = reachable(starts, (node) => !isFound(node));
    const suspects = all
      .filter((node) => upstream.has(node) && node.sought && !node.sought.match)
      .filter((node) => !node.layer.synthetic);
    const unexcused = suspects.filter((node) => !vouchedFor.has(node));
    const pool = unexcused.length > 0 ? unexcused : suspects;
    const computing = pool.filter((node) => !onlyRearranges(node));
    const first = earliest(computing.length > 0 ? computing : pool);
    if (!first) return undefined;
    const axes = describeAxes(first.sought?.array.axes ?? []);
    return {
      ...first,
      axes,
      origin: first.sought?.nearest?.origin,
      deviation: first.sought?.deviation(this.tolerance),
    };
  }
}

/** Whether the first two sequences differ where neither is padded. Undefined if there is no telling. */
function variesBySequence(value: LabelledArray | undefined): boolean | undefined {
  if (!value) return undefined;
  const batchAxis = value.axes.findIndex(({ kind }) => kind === "batch");
  if (batchAxis < 0) return false;
  if (value.axes[batchAxis].size < 2) return undefined;
  const strides = stridesOf(value.axes);
  const common = value.axes.map((axis) => ({
    ...axis,
    size: axis.kind === "batch" ? 1 : Math.min(axis.size, ...(axis.lengths ?? [])),
    lengths: undefined,
  }));
  let differs = false;
  forEachRun(common, (index, count) => {
    const start = dot(index, strides);
    for (let at = start; at < start + count; at++)
      differs ||= value.values[at] !== value.values[at + strides[batchAxis]];
    return !differs;
  });
  return differs;
}

function isFloat(node: Node): boolean {
  return node.sought?.array.values instanceof Float32Array;
}

/** The starts and what they read, going on only through nodes that `pass`. */
function reachable(starts: readonly Node[], pass: (node: Node) => boolean): Set<Node> {
  const reached = new Set(starts);
  for (const node of reached) {
    if (pass(node)) node.reads.forEach((read) => reached.add(read));
  }
  return reached;
}

/** Named dims make most copies, splits and merges needless, so the model may well lack them. */
function onlyRearranges({ sought, reads }: Node): boolean {
  if (!sought) return true;
  const own = statisticsOf(sought.array, maskingMagnitude);
  return reads.some((read) => {
    if (!read.sought) return false;
    const other = statisticsOf(read.sought.array, maskingMagnitude);
    const error = relativeError(own.rms, other.rms) + relativeError(own.mean, other.mean, own.rms);
    return own.count === other.count && error < 1e-9;
  });
}

/** The first of `nodes`, by step and then by the net's order, that is computed from none of the others. */
function earliest(nodes: readonly Node[]): Node | undefined {
  const ordered = nodes.toSorted((a, b) => (a.step ?? -1) - (b.step ?? -1));
  let first = ordered.at(0);
  for (const visited = new Set<Node>(); first && !visited.has(first);) {
    visited.add(first);
    const before = reachable(first.reads, () => true);
    first = ordered.find((node) => before.has(node)) ?? first;
  }
  return first;
}
