// What a run costs. It is counted, not timed, so that every machine makes the same trials.
import type { Dim, NetDim } from "../../legacy/graph/dim";
import type { Node } from "../../legacy/graph/node";
import { selfAttention } from "../../legacy/layers/attention/layers";
import { loop } from "../../legacy/layers/loop/operation";
import { stepIndex } from "../../legacy/layers/loop/steps";
import type { Net } from "../../legacy/net";
import type { Run } from "../../legacy/run/run";
import type { Tagged } from "../../legacy/run/tagged";
import { parameterCount } from "./seeded-weights";

/** The unit is one multiply-add of a matrix product; wasm does some billions in a second. */
const unitsFor = { node: 2e5, value: 40, weightRead: 4, cellStep: 5e5 };

interface Expense {
  /** What it takes whatever the size of the batch, and what grows with that. */
  fixed: number;
  work: number;
  /** The part of `work` that is attention within one sequence. */
  attention: number;
  /** The axis of the loop that it is in. */
  readonly steps?: Dim;
  /** The axis that it steps along itself, as an LSTM does. */
  readonly ownSteps?: Dim;
  readonly weights: number;
}

/** Of one run. */
export class Cost {
  private readonly expenses = new Map<Node, Expense>();
  /** By how much the longest loop would have grown, had it gone on to its step limit. */
  growthToLimit = 1;

  constructor(private readonly cells: ReadonlySet<string>) {}

  static cellsOf(net: Net): Set<string> {
    return new Set(net.layers.flatMap(({ className, path }) => (className === "rec" ? path : [])));
  }

  get total(): number {
    return this.scaled(1, () => 1);
  }

  get loopAxes(): Dim[] {
    return [...new Set([...this.expenses.values()].flatMap(({ steps }) => steps ?? []))];
  }

  /** Whether anything that ran knows the position of its frame. */
  get readsPositions(): boolean {
    return [...this.expenses.keys()].some(
      (node) => node.is(stepIndex) || /Encoding|^range/.test(node.operation.name),
    );
  }

  /** The cost with `batchShare` of the sequences, and each dim longer by a factor. */
  scaled(batchShare: number, factorOf: (dim: NetDim) => number): number {
    let total = 0;
    for (const [{ data }, { fixed, work, attention, steps, ownSteps }] of this.expenses) {
      const factor = (dim?: Dim): number => (dim ? factorOf(dim) : 1);
      const frames = data.dynamicDims.reduce((product, dim) => product * factor(dim), batchShare);
      const attended = attention * (factor(data.time ?? steps) - 1);
      total += factor(steps) * (fixed * factor(ownSteps) + frames * (work + attended));
    }
    return total;
  }

  /** To be called once the node has its value. */
  note(node: Node, run: Run): void {
    const { tensor, dims } = run.values.get(node)?.value as Tagged;
    const expense = this.expenses.get(node) ?? this.newExpense(node, run);
    const sizeOf = (dim?: Dim): number => (dim && tensor.shape[dims.indexOf(dim)]) || 1;
    const rows = tensor.size / sizeOf(node.data.feature);
    const keys = node.data.time ? sizeOf(node.data.time) : (run.loop?.step ?? 0) + 1;
    const attention = node.is(selfAttention) ? 4 * tensor.size * keys : 0;
    const pass = unitsFor.weightRead * expense.weights;
    expense.fixed += expense.ownSteps
      ? sizeOf(expense.ownSteps) * (unitsFor.cellStep + pass)
      : unitsFor.node + pass;
    expense.work += unitsFor.value * tensor.size + rows * expense.weights + attention;
    expense.attention += attention;
    if (!node.is(loop) || run.mode !== "searching") return;
    const { searching, body } = node.facts;
    const limit = searching?.maxSteps && run.values.get(searching.maxSteps)?.value.tensor;
    const steps = Math.max(1, run.loops.get(body)?.step ?? 1);
    if (limit) this.growthToLimit = Math.max(this.growthToLimit, limit.dataSync()[0] / steps);
  }

  private newExpense(node: Node, run: Run): Expense {
    const weights = parameterCount(node.variables.filter(({ role }) => role === "weight"));
    const ownSteps = weights > 0 && this.cells.has(node.layer) ? node.data.time : undefined;
    const expense = { fixed: 0, work: 0, attention: 0, steps: run.loop?.axis, ownSteps, weights };
    this.expenses.set(node, expense);
    return expense;
  }
}
