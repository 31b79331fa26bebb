// Which ways the old graph's conditions and loops went in a run, and which they have yet to go.
import { dependents, type Node, reachable } from "../../legacy/graph/node";
import { loop } from "../../legacy/layers/loop/operation";
import { stepIndex } from "../../legacy/layers/loop/steps";
import { binary, cast, unary } from "../../legacy/layers/math/elementwise";
import { reduce } from "../../legacy/layers/math/reduce";
import { decide } from "../../legacy/layers/search/layers";
import { choice } from "../../legacy/layers/search/choosing";
import { externData } from "../../legacy/run/core-operations";
import { dimValue, length, range } from "../../legacy/layers/sources/values";
import { globalStep, trainFlag } from "../../legacy/layers/training/layers";
import type { ValueAxis } from "../../legacy/run/options";
import type { Net } from "../../legacy/net";
import type { LoopRun } from "../../legacy/run/loop-run";
import type { Run } from "../../legacy/run/run";
import type { Tagged } from "../../legacy/run/tagged";
import { InputError } from "../../support/problems";
import { dot, forEachRun, stridesOf } from "../checks/arrays";

export type Way = "true" | "false" | "early end" | "step limit";

/** One way that one node can go. Each is one object for a net, so that sets can hold them. */
export interface Goal {
  readonly node: Node;
  readonly way: Way;
  /** It rests on the labels that a search chooses. */
  readonly inSearch: boolean;
}

/** Of one run. */
export interface Reach {
  /** The ways of all that ran, and whether it went them. */
  readonly goals: Map<Goal, boolean>;
}

export function describeGoal({ way, inSearch }: Goal): string {
  if (way === "early end") return `no ${inSearch ? "hypothesis" : "sequence"} ended early`;
  if (way === "step limit")
    return `no ${inSearch ? "hypothesis" : "sequence"} ran into the step limit`;
  return `its condition was never ${way}${inSearch ? " in a search" : ""}`;
}

/** The goals that were met in none of the runs. */
export function unmetGoals(runs: readonly Reach[]): Goal[] {
  const all = runs.flatMap(({ goals }) => [...goals]);
  const met = new Set(all.flatMap(([goal, isMet]) => (isMet ? [goal] : [])));
  return [...new Set(all.map(([goal]) => goal))].filter((goal) => !met.has(goal));
}

export function allNodes(net: Net): Set<Node> {
  const { layers, outputNodes, losses, root } = net;
  const ends = [...layers, ...losses].map(({ node }) => node);
  return reachable([...root.nodes, ...outputNodes.values(), ...ends]);
}

function decides(node: Node): boolean {
  if (node.data.dtype !== "bool") return false;
  if (node.is(unary)) return node.facts.kernel !== "not";
  return [binary, cast, reduce, externData].some((kind: unknown) => node.operation === kind);
}

const readsLengths = (node: Node): boolean =>
  [length, dimValue, range].some((kind: unknown) => node.operation === kind);

/** The rows of the batch for which this step of the loop counts. */
function runningRows(run: Run, state: LoopRun): boolean[] {
  if (!state.isAlongAxis) return state.endedRows.map((ended) => !ended);
  return run.lengths(state.axis).map((steps) => state.step < steps);
}

function withPadding({ tensor }: Tagged): ValueAxis[] {
  return tensor.shape.map((size) => ({ kind: "static", name: "", size }));
}

function withLengths(run: Run, value: Tagged): ValueAxis[] {
  try {
    return run.describe(value);
  } catch (error) {
    // Within a layer, a dim may have no lengths yet.
    if (error instanceof InputError) return withPadding(value);
    throw error;
  }
}

export class ReachMeter {
  private readonly conditions: ReadonlySet<Node>;
  /** A condition on lengths alone is a mask for padding; for the others, padding does not count. */
  private readonly onValues: ReadonlySet<Node>;
  private readonly onChoices: ReadonlySet<Node>;
  private readonly goals = new Map<Node, Map<string, Goal>>();
  private readonly decision?: Node;
  private lastEndings: (readonly [Goal, readonly boolean[]])[] = [];

  constructor(net: Net) {
    const nodes = allNodes(net);
    const searched = net.search && net.outputNodes.get(net.search.layer);
    this.decision =
      searched && [...reachable([searched], "searching")].find((node) => node.is(decide));
    const isData = (node: Node): boolean => node.is(externData) || node.is(choice);
    const varying = dependents(nodes, (node) => isData(node) || node.is(stepIndex));
    const ofTraining = dependents(
      nodes,
      (node) => node.is(trainFlag) || node.is(globalStep),
      (node) => (node.data.dtype === "bool" ? node.inputs() : []),
    );
    this.conditions = new Set(
      [...varying].filter((node) => decides(node) && !ofTraining.has(node)),
    );
    const valuesRead = (node: Node): Node[] => (readsLengths(node) ? [] : node.inputs());
    this.onValues = dependents(nodes, isData, valuesRead);
    this.onChoices = dependents(nodes, (node) => node.is(choice), valuesRead);
  }

  /** To be called once the node has its value. */
  note({ goals }: Reach, node: Node, run: Run): void {
    if (run.mode === "searching" && node === this.decision) return this.noteDecision(goals, run);
    const isLoop = node.is(loop);
    if (!isLoop && !this.conditions.has(node)) return;
    const inSearch = run.mode === "searching" && this.onChoices.has(node);
    const goal = (way: Way): Goal => this.goalFor({ node, way, inSearch });
    if (goals.get(goal("true")) && goals.get(goal("false"))) return;
    if (isLoop) {
      const ways = endings(node, run).map(([way, rows]) => [goal(way), rows] as const);
      for (const [one, rows] of ways) goals.set(one, rows.includes(true) || !!goals.get(one));
      if (inSearch) this.lastEndings = ways;
    } else {
      for (const [way, went] of this.truthValues(node, run))
        goals.set(goal(way), went || Boolean(goals.get(goal(way))));
    }
  }

  /** Where the net gives only its best hypotheses, only their endings show. */
  private noteDecision(goals: Reach["goals"], { beam }: Run): void {
    for (const [goal, rows] of this.lastEndings)
      goals.set(goal, beam?.sourceRows.some((row) => rows[row]) ?? false);
  }

  private goalFor(goal: Goal): Goal {
    const own = this.goals.get(goal.node) ?? new Map<string, Goal>();
    const key = `${goal.way} ${goal.inSearch}`;
    this.goals.set(goal.node, own.set(key, own.get(key) ?? goal));
    return own.get(key) as Goal;
  }

  private truthValues(node: Node, run: Run): [Way, boolean][] {
    const value = run.values.get(node)?.value as Tagged;
    const skipsPadding = this.onValues.has(node);
    const axes = skipsPadding ? withLengths(run, value) : withPadding(value);
    const batch = axes.findIndex(({ kind }) => kind === "batch");
    const running = run.loop && batch >= 0 ? runningRows(run, run.loop) : [];
    const [values, strides] = [value.tensor.dataSync(), stridesOf(axes)];
    const seen = new Set<boolean>();
    forEachRun(axes, (index, count) => {
      if (running.length === axes[batch]?.size && !running[index[batch]]) return true;
      const start = dot(index, strides);
      for (let at = start; at < start + count; at++) seen.add(Boolean(values[at]));
      return seen.size < 2;
    });
    return [
      ["true", seen.has(true)],
      ["false", seen.has(false)],
    ];
  }
}

/** How a loop that finds its own length has stopped, for each sequence or hypothesis. */
function endings(node: Node, run: Run): [Way, boolean[]][] {
  if (!node.is(loop)) return [];
  const { ending: always, searching, scoring, body, axis } = node.facts;
  const ending = always ?? (run.mode === "searching" ? searching : scoring?.ending);
  const state = run.loops.get(body);
  if (!ending || !state) return [];
  const [ended, lengths] = [state.endedRows, run.lengths(axis)];
  const width = state.beam?.size ?? 1;
  const rivals = (row: number): readonly number[] =>
    width > 1 ? lengths.slice(row - (row % width), row - (row % width) + width) : lengths;
  const wentOn = (row: number): boolean =>
    lengths[row] + Number(!ending.includeEos) < state.step &&
    rivals(row).some((other) => other > lengths[row]);
  // Length normalisation shows only where a rival has taken a step after a hypothesis ended.
  const isEarly = (row: number): boolean => ended[row] && (ended.length === 1 || wentOn(row));
  const ways: [Way, boolean[]][] = [];
  if (ending.end) ways.push(["early end", ended.map((_, row) => isEarly(row))]);
  if (ending.maxSteps) ways.push(["step limit", ended.map((hasEnded) => !hasEnded)]);
  return ways;
}
