import { Dim } from "../legacy/graph/dim";
import { dependents, type Node } from "../legacy/graph/node";
import type { Ending, LoopFacts } from "../legacy/layers/loop";
import { statePart } from "../legacy/layers/recurrence";
import { choice, type ChoiceFacts } from "../legacy/layers/search";
import { previous, stepIndex, unstack } from "../legacy/layers/steps";
import { behindViews } from "../legacy/layers/views";
import type { Plan } from "./plan";

/** Which nodes of a loop's body really need the loop. The others are computed for all steps at once. */
export class LoopPlan {
  readonly nodes: readonly Node[];
  /** The choice that a search takes over. */
  readonly choice?: Node<ChoiceFacts>;
  readonly ending?: Ending;
  /** The nodes that stay in the loop, in order. */
  readonly inside: readonly Node[];
  /** The nodes whose value is not the same in every step. */
  readonly varying: ReadonlySet<Node>;
  /** True if, given targets, no step depends on the result of the one before. */
  readonly isParallel: boolean;

  constructor(
    readonly loop: Node<LoopFacts>,
    private readonly plan: Pick<Plan, "live" | "nodes" | "searchKeys">,
    isPinned: (node: Node) => boolean,
  ) {
    const { body, axis, over, searching, ending } = loop.facts;
    this.nodes = body.nodes.filter((node) => plan.live.has(node));
    this.choice = this.nodes
      .filter((node) => node.is(choice))
      .find(({ facts }) => plan.searchKeys.has(facts.targetKey ?? ""));
    this.ending = ending ?? (this.choice && searching);
    const after = (isSeed: (node: Node) => boolean): Set<Node> =>
      dependents(
        plan.nodes,
        (node) => node.frame === body && isSeed(node),
        (node) => this.inputsOf(node),
      );

    const stateReads = this.nodes.flatMap((node) =>
      node.is(statePart) ? [node, node.facts.of] : [],
    );
    this.varying = after((node) => isStepwise(node) || isPinned(node));
    const pinned = this.nodes.filter(
      (node) =>
        this.varying.has(node) &&
        (isPinned(node) ||
          stateReads.includes(node) ||
          node.data.has(axis) ||
          makesLengths(node) ||
          takesOwnState(node)),
    );
    const lags = this.nodes.filter((node) => node.is(previous));
    const cycles = lags.filter((lag) => this.ancestors(lag.inputs()).has(lag));
    const ends = this.ending?.end ? [this.ending.end] : [];
    const anchors = [...pinned, ...cycles, ...(this.choice ? [this.choice] : [])];

    // Until the number of steps is known, nothing that varies can be computed ahead of the loop.
    const isAlongAxis = over !== undefined || !this.ending;
    const late = isAlongAxis ? after((node) => anchors.includes(node)) : this.varying;
    const needed = this.ancestors([...anchors, ...ends]);
    this.inside = this.nodes.filter((node) => late.has(node) && needed.has(node));
    this.isParallel =
      this.choice !== undefined &&
      pinned.length === 0 &&
      this.inside.every(
        (node) => !node.is(previous) || this.chainFromChoice(node.facts.of as Node),
      );
  }

  /** What the loop statement reads. */
  get inputs(): Node[] {
    const { over, scoring } = this.loop.facts;
    const { end, maxSteps } = this.ending ?? {};
    const lengths = [over, this.choice ? undefined : scoring?.target, end, maxSteps];
    return [...lengths.filter((node) => node !== undefined), ...this.inside];
  }

  inputsOf(node: Node): Node[] {
    return node.is(choice)
      ? node.inputs(node === this.choice ? "searching" : "scoring")
      : node.inputs();
  }

  /** The nodes that lead from the chosen label to `node`, if it is a function of that alone. */
  chainFromChoice(node: Node): Node[] | undefined {
    const chain = new Set([node]);
    for (const link of chain) {
      if (link === this.choice) continue;
      if (isStepwise(link)) return undefined;
      for (const input of link.inputs()) if (this.varying.has(input)) chain.add(input);
    }
    return this.nodes.filter((link) => chain.has(link) && link !== this.choice);
  }

  isChosenLabel(node: Node): boolean {
    return behindViews(node) === this.choice;
  }

  private ancestors(roots: readonly Node[]): Set<Node> {
    const found = new Set(roots);
    const outside = this.loop.frame;
    for (const node of found) {
      if (node.frame !== outside) for (const input of this.inputsOf(node)) found.add(input);
    }
    return found;
  }
}

function isStepwise(node: Node): boolean {
  const isSource = node.is(previous) || node.is(unstack) || node.is(stepIndex) || node.is(choice);
  return isSource || node.namedDims.includes(Dim.singleStep);
}

/** A dynamic dim made within a step has lengths of its own in each. */
function makesLengths(node: Node): boolean {
  const inputs = node.inputs();
  if (node.namedDims.includes(Dim.singleStep) || inputs.length === 0) return false;
  return node.data.dynamicDims.some(
    (dim) => !inputs.some(({ data }) => data.has(dim.base) || data.has(dim)),
  );
}

function takesOwnState(node: Node): boolean {
  return (node.facts as { carries?: boolean }).carries === false;
}
