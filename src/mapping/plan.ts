import type { Frame } from "../legacy/graph/frame";
import { dependents, type Node, reachable } from "../legacy/graph/node";
import { loop } from "../legacy/layers/loop/rec-unit";
import { softmax } from "../legacy/layers/math/elementwise";
import { searchedKeys } from "../legacy/layers/search/plan";
import type { Net } from "../legacy/net";
import { externData } from "../legacy/run/core-operations";
import { LoopPlan } from "./loop/plan";

/** What the model computes, in which loop, and from which of its arguments. */
export class Plan {
  /** All nodes in use. */
  readonly nodes: readonly Node[];
  readonly live: ReadonlySet<Node>;
  /** Those that serve only the outputs with `only_on_search`. */
  readonly searchOnly: ReadonlySet<Node>;
  readonly loops = new Map<Frame, LoopPlan>();
  /** Keys of the inputs that a search can stand in for. */
  readonly searchKeys = new Set<string>();
  /** Keys of the inputs that the main output needs. The others may be left out. */
  readonly requiredKeys = new Set<string>();
  /** The nodes that need an input that may be left out, or be a search. */
  readonly guarded: ReadonlySet<Node>;
  readonly hasStaticLoopAxis: boolean;
  private readonly logits: ReadonlySet<Node>;

  constructor(graph: Net, isPinned: (node: Node) => boolean) {
    const losses = graph.losses.flatMap(({ node, normalizer }) => [node, normalizer ?? node]);
    const always = reachable([...graph.outputNodes.values(), ...losses]);
    this.live = reachable([...always, ...graph.searchOutputs.values()]);
    this.searchOnly = new Set([...this.live].filter((node) => !always.has(node)));
    this.nodes = [...this.live].reverse();
    const loops = this.nodes.filter((node) => node.is(loop));
    this.hasStaticLoopAxis = loops.some(({ facts }) => facts.axis.size !== null);
    const softmaxes = this.nodes.filter((node) => node.is(softmax));
    this.logits = new Set(softmaxes.flatMap(({ facts }) => (facts.masked ? [] : facts.x)));

    const main = graph.outputNodes.get(graph.search?.layer ?? "output");
    const planLoops = (): void => {
      for (const node of loops) this.loops.set(node.facts.body, new LoopPlan(node, this, isPinned));
      const needed = new Set(main ? [main] : graph.outputNodes.values());
      for (const node of needed) for (const input of this.inputsOf(node)) needed.add(input);
      for (const node of needed) if (node.is(externData)) this.requiredKeys.add(node.facts.key);
    };
    for (const key of graph.search && main ? searchedKeys(main) : []) this.searchKeys.add(key);
    planLoops();
    if ([...this.searchKeys].some((key) => this.requiredKeys.has(key))) {
      // The decoder reads its targets other than through a choice, so it cannot do without them.
      this.searchKeys.clear();
      planLoops();
    }
    this.guarded = dependents(
      this.nodes,
      (node) => node.is(externData) && !this.requiredKeys.has(node.facts.key),
      (node) => this.inputsOf(node),
    );
  }

  isLogits(node: Node): boolean {
    return this.logits.has(node);
  }

  /** What the node's nn code reads. */
  inputsOf(node: Node): Node[] {
    if (node.is(loop)) return this.loops.get(node.facts.body)?.inputs ?? [];
    return this.loops.get(node.frame)?.inputsOf(node) ?? node.inputs();
  }
}
