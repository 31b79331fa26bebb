import { dropout } from "../../legacy/layers/random/dropout";
import { Dim } from "../../legacy/graph/dim";
import { dependents, type Node } from "../../legacy/graph/node";
import { rename } from "../../legacy/layers/axes/views";
import { isCellStep, statePart } from "../../legacy/layers/cells/recurrence";
import { cumConcat } from "../../legacy/layers/loop/accumulation";
import { type Ending, loop, type LoopFacts } from "../../legacy/layers/loop/rec-unit";
import { previous, stack, stepIndex, unstack } from "../../legacy/layers/loop/steps";
import { batchNorm } from "../../legacy/layers/norm/batch-and-layer";
import { choice, type ChoiceFacts, forcedChoice } from "../../legacy/layers/search/choosing";
import { jointLabel } from "../../legacy/layers/search/joint-choice";
import { behindViews } from "../../legacy/run/core-operations";
import type { Plan } from "../plan";

/** Which nodes of a loop's body really need the loop. The others are computed for all steps at once. */
export class LoopPlan {
  readonly nodes: readonly Node[];
  /** The choices that a search takes over. The loop's target is that of the first. */
  readonly choices: readonly Node<ChoiceFacts>[];
  readonly ending?: Ending;
  /** The nodes that stay in the loop, in order. */
  readonly inside: readonly Node[];
  /** The nodes whose value is not the same in every step. */
  readonly varying: ReadonlySet<Node>;
  /** True if, given targets, no step depends on the result of the one before. */
  readonly isParallel: boolean;
  /** For the nodes of a masked computation: where a state of theirs moves on. */
  readonly masks: ReadonlyMap<Node, Node> = new Map();

  constructor(
    readonly loop: Node<LoopFacts>,
    private readonly plan: Pick<Plan, "live" | "nodes" | "searchKeys">,
    isPinned: (node: Node) => boolean,
  ) {
    const { body, axis, over, scoring, searching, ending } = loop.facts;
    this.nodes = body.nodes.filter((node) => plan.live.has(node));
    this.choices = this.nodes
      .filter((node) => node.is(choice))
      .filter(({ facts }) => plan.searchKeys.has(facts.targetKey ?? ""));
    this.ending = ending ?? (this.choices.length > 0 ? searching : scoring?.ending);
    const after = (isSeed: (node: Node) => boolean): Set<Node> =>
      dependents(
        plan.nodes,
        (node) => node.frame === body && isSeed(node),
        (node) => this.inputsOf(node),
      );

    const stateReads = this.nodes.flatMap((node) =>
      node.is(statePart) ? [node, node.facts.of] : [],
    );
    this.varying = after((node) => isStepwise(node) || isPinned(node) || this.addsToScores(node));
    this.masks = new Map([...loop.facts.masks].filter(([node]) => this.varying.has(node)));
    const mustStep = (node: Node): boolean =>
      isPinned(node) || this.masks.has(node) || this.addsToScores(node);
    // Stacked over the steps, such a value has the loop's axis twice, and its readers cannot tell which is which.
    const spansLoop = (node: Node): boolean =>
      node.frame === body && this.varying.has(node) && node.data.has(axis);
    const pinned = this.nodes.filter(
      (node) =>
        this.varying.has(node) &&
        (mustStep(node) ||
          stateReads.includes(node) ||
          [node, ...this.inputsOf(node)].some(spansLoop) ||
          makesLengths(node) ||
          takesOwnState(node) ||
          // Left in its loop, it has the statistics of one step at a time.
          (node.is(batchNorm) && !node.facts.spansSteps) ||
          (isCellStep(node) && !node.facts.isMovedOut && this.mayReadPadding)),
    );
    const lags = this.nodes.filter((node) => node.is(previous));
    const cycles = lags.filter((lag) => this.ancestors(lag.inputs()).has(lag));
    const ends = this.ending?.end ? [this.ending.end] : [];
    const anchors = [
      ...pinned,
      ...cycles,
      ...this.choices,
      ...this.boundToStep(),
      ...this.besideHistories(),
    ];

    // Until the number of steps is known, nothing that varies can be computed ahead of the loop.
    const isAlongAxis = over !== undefined || !this.ending;
    const late = isAlongAxis ? after((node) => anchors.includes(node)) : this.varying;
    const needed = this.ancestors([...anchors, ...ends]);
    this.inside = this.nodes.filter((node) => late.has(node) && needed.has(node));
    const hasLengths =
      this.choices.length === 1 ? !scoring?.ending : isAlongAxis && this.choices.length === 0;
    this.isParallel =
      hasLengths &&
      pinned.length === 0 &&
      this.inside.every(
        (node) =>
          !node.is(previous) ||
          (this.choices.length === 1 && this.chainFromChoice(node.facts.of as Node)),
      );
  }

  /** What the loop statement reads. */
  get inputs(): Node[] {
    const { over, scoring } = this.loop.facts;
    const { end, maxSteps } = this.ending ?? {};
    const lengths = [over, this.choices.length > 0 ? undefined : scoring?.target, end, maxSteps];
    return [...lengths.filter((node) => node !== undefined), ...this.inside];
  }

  inputsOf(node: Node): Node[] {
    if (node.is(choice)) return node.inputs(this.choices.includes(node) ? "searching" : "scoring");
    if (node.is(forcedChoice))
      return node.inputs(this.choices.length > 0 ? "searching" : "scoring");
    if (node.is(jointLabel) && node.facts.scoring) {
      const searches = this.choices.some((own) => own === node.facts.chosen);
      return searches ? node.inputs("searching") : [node.facts.scoring.target];
    }
    const mask = this.masks.get(node);
    return mask ? [...node.inputs(), mask] : node.inputs();
  }

  /** The nodes that lead from the chosen label to `node`, if it is a function of that alone. */
  chainFromChoice(node: Node): Node[] | undefined {
    const [chosen] = this.choices;
    const chain = new Set([node]);
    for (const link of chain) {
      if (link === chosen) continue;
      // Computed a second time, a dropout would draw a second mask.
      if (isStepwise(link) || link.is(dropout)) return undefined;
      for (const input of link.inputs()) if (this.varying.has(input)) chain.add(input);
    }
    return this.nodes.filter((link) => chain.has(link) && link !== chosen);
  }

  isChosenLabel(node: Node): boolean {
    return behindViews(node) === this.choices[0];
  }

  /**
   * Whether something behind the loop works along its axis, as a convolution does. In the padding,
   * a cell gives zeros if it runs on the whole sequence, and goes on computing if it runs in steps.
   */
  private get mayReadPadding(): boolean {
    const { body, axis } = this.loop.facts;
    const later = dependents(
      this.plan.nodes,
      (node) => node.is(stack) && node.facts.loop === this.loop,
    );
    return [...later].some(
      (node) =>
        node.frame !== body &&
        !node.is(loop) &&
        (node.is(batchNorm) || node.namedDims.includes(axis)) &&
        !node.is(rename),
    );
  }

  private addsToScores(node: Node): boolean {
    if (node.is(jointLabel)) return this.inputsOf(node).includes(node.facts.chosen);
    return node.is(forcedChoice) && this.inputsOf(node).length > 1;
  }

  /** A value along a dim that a step makes cannot be stacked, so its readers stay with it. */
  private boundToStep(): Node[] {
    const makers = this.nodes.filter(
      (node) => node.is(cumConcat) || (this.varying.has(node) && makesLengths(node)),
    );
    const own = new Set(makers.flatMap(madeDims));
    const hasOwn = ({ data }: Node): boolean => data.dims.some((dim) => own.has(dim));
    return this.nodes.filter((node) => hasOwn(node) || this.inputsOf(node).some(hasOwn));
  }

  /** A subnetwork around a history, such as a decoder's layers, stays whole, and so becomes one module. */
  private besideHistories(): Node[] {
    const start = this.loop.layer.length + 1;
    const scopeOf = ({ layer }: Node): string => layer.slice(0, layer.indexOf("/", start) + 1);
    const scopes = new Set(this.nodes.filter((node) => node.is(cumConcat)).map(scopeOf));
    const beside = this.nodes.filter(
      (node) => scopeOf(node) && scopes.has(scopeOf(node)) && this.varying.has(node),
    );
    // These compute something else, or take longer, in steps than on whole sequences.
    const needsWhole = (node: Node): boolean =>
      node.is(batchNorm) || node.is(previous) || isCellStep(node);
    return beside.some(needsWhole) ? [] : beside;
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

function madeDims(node: Node): Dim[] {
  const inputs = node.is(loop) ? [] : node.inputs();
  return node.data.dynamicDims.filter(
    (dim) => !inputs.some(({ data }) => data.has(dim.base) || data.has(dim)),
  );
}

/** A dynamic dim made within a step has lengths of its own in each. */
function makesLengths(node: Node): boolean {
  if (node.namedDims.includes(Dim.singleStep) || node.inputs().length === 0) return false;
  return madeDims(node).length > 0;
}

function takesOwnState(node: Node): boolean {
  return (node.facts as { carries?: boolean }).carries === false;
}
