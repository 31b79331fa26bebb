// What training does that depends on more than one layer: shared masks, and where gradients end.
import { InputError } from "../../../support/problems";
import { Dim } from "../../graph/dim";
import type { Frame, Layer } from "../../graph/frame";
import { dependents, type Node, reachable } from "../../graph/node";
import type { Resolver } from "../../resolve/resolver";
import type { Loop } from "../../resolve/scope";
import { isCellStep, nameAsOutsideLoop } from "../cells/recurrence";
import { loopsOf } from "../loop/built-loops";
import { type Place, placesOf } from "../loop/places";
import { batchNorm } from "../norm/batch-and-layer";
import { addAxisForSteps, markStepUpdates, stepStatisticsProblem } from "../norm/in-loops";
import { dropout, type DropoutFacts } from "../random/dropout";

/** These give another value in each step, whatever they read. */
const stepSources = new Set([
  "previous",
  "unstack",
  "stepIndex",
  "choice",
  "noise",
  "uniformNoise",
  "normalNoise",
]);

class LoopSurvey {
  private readonly places: ReadonlyMap<string, Place>;
  readonly varying: ReadonlySet<Node>;

  constructor(
    readonly body: Loop,
    nodes: readonly Node[],
  ) {
    const { frame, inside, scope } = body;
    const key = "optimize_move_layers_out";
    const moves = inside.dict.get(key) ?? scope.resolver.config.settings.get(key) ?? true;
    const places = moves ? placesOf(frame, scope.built("end")) : undefined;
    this.places = new Map(
      frame.layers.map((layer) => [layer.path, places?.get(layer) ?? "inside"]),
    );
    const isSource = ({ operation, namedDims }: Node): boolean =>
      stepSources.has(operation.name) || namedDims.includes(Dim.singleStep);
    this.varying = dependents(nodes, (node) => node.frame === frame && isSource(node));
  }

  /** Nothing for a node that is not of a layer in this loop. */
  placeOf({ layer, frame }: Node): Place | undefined {
    if (!isWithin(frame, this.body.frame)) return undefined;
    // The layers of a branch go with their cond layer.
    for (let path = layer; path.includes("/"); path = path.slice(0, path.lastIndexOf("/"))) {
      if (this.places.has(path)) return this.places.get(path);
    }
    return undefined;
  }
}

function isWithin(frame: Frame | undefined, outer: Frame): boolean {
  return frame !== undefined && (frame === outer || isWithin(frame.parent, outer));
}

/**
 * In its loop, RETURNN draws a mask of a static shape once, and any other in each step. For a
 * layer that it has moved out, the steps are one more axis, which only `"*"` makes the mask vary over.
 */
function settleSteps(node: Node<DropoutFacts>, loop: LoopSurvey): void {
  const { facts } = node;
  if (loop.placeOf(node) !== "inside") facts.perStep = facts.coversOthers && loop.varying.has(node);
}

/** RETURNN keeps the result of a dropout, by its sources, rate and shape, in its first source's net. */
function sharingKey(
  node: Node<DropoutFacts>,
  loop: LoopSurvey | undefined,
  ids: Map<Layer, number>,
): string {
  const { rate, axes, onForward, perStep } = node.facts;
  const sources = node.facts.sources();
  for (const source of sources) if (!ids.has(source)) ids.set(source, ids.size);
  // What it moves ahead of a loop, what stays and what it moves behind are three nets.
  const net = loop && isWithin(sources[0].node.frame, loop.body.frame) && loop.placeOf(node);
  const shape = node.data.dims.map((dim) => axes.includes(dim));
  return JSON.stringify([
    sources.map((one) => ids.get(one)),
    rate,
    shape,
    onForward,
    perStep,
    net || "",
  ]);
}

/** With `back_prop` off, no gradient enters what stays in the loop. What is moved out still trains. */
function stopGradients(loop: LoopSurvey, nodes: readonly Node[]): void {
  for (const reader of nodes.filter((node) => loop.placeOf(node) !== "inside")) {
    for (const input of reader.inputs()) {
      const isExit = loop.placeOf(input) === "inside" && input.data.dtype === "float32";
      if (isExit) input.stopsGradient = true;
    }
  }
}

/** The frame's nodes and those of the frames within, in the order in which they run. */
function inOrder(frame: Frame, loops: ReadonlyMap<Frame, unknown>): Node[] {
  return frame.nodes.flatMap((node) => {
    const inner = Object.values(node.facts as object).flatMap((fact) => {
      const own = loops.has(fact) ? fact : (fact as { frame?: Frame } | undefined)?.frame;
      return own?.parent === frame ? inOrder(own, loops) : [];
    });
    return [...inner, node];
  });
}

/** Settles the facts that wait for the whole net. */
export function planTraining({ root }: Resolver, roots: readonly Node[]): void {
  const used = reachable(roots);
  const bodies = new Map(
    [...loopsOf({ scope: root }).values()].map(({ body }) => [body.frame, body]),
  );
  const nodes = [...new Set(inOrder(root.frame, bodies))].filter((node) => used.has(node));
  const surveys = new Map<Frame, LoopSurvey>();
  const surveyOf = (frame: Frame | undefined): LoopSurvey | undefined => {
    const body = frame && bodies.get(frame);
    if (!body) return frame && surveyOf(frame.parent);
    if (!surveys.has(frame)) surveys.set(frame, new LoopSurvey(body, nodes));
    return surveys.get(frame);
  };

  const groups = new Map<string, Node[]>();
  const ids = new Map<Layer, number>();
  for (const node of nodes) {
    if (node.is(dropout)) {
      const loop = surveyOf(node.frame);
      if (loop) settleSteps(node, loop);
      const key = sharingKey(node, loop, ids);
      const group = groups.get(key) ?? [];
      groups.set(key, group);
      group.push(node);
      node.facts.sharers = () => group;
    } else if (node.is(batchNorm)) {
      const loop = surveyOf(node.frame);
      node.facts.spansSteps = loop?.varying.has(node) && loop.placeOf(node) !== "inside";
      if (node.facts.spansSteps) addAxisForSteps(node.facts);
      const problem = loop?.varying.has(node) && stepStatisticsProblem(node.facts);
      const { position } = root.frame.layers.find(({ path }) => path === node.layer) ?? {};
      if (problem) throw new InputError({ ...problem, layer: node.layer, position });
      if (loop?.placeOf(node) === "inside")
        root.frame.notices.push({ ...markStepUpdates(node.facts), layer: node.layer, position });
    } else if (isCellStep(node)) {
      node.facts.isMovedOut = (surveyOf(node.frame)?.placeOf(node) ?? "inside") !== "inside";
      if (node.facts.isMovedOut) nameAsOutsideLoop(node.facts, root.frame);
    }
  }
  for (const [frame, { inside }] of bodies) {
    if (inside.dict.get("back_prop") === false) stopGradients(surveyOf(frame) as LoopSurvey, nodes);
  }
}
