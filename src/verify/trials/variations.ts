// Inputs made from those of another trial.
import { reachable } from "../../legacy/graph/node";
import { choice, searchStep } from "../../legacy/layers/search/choosing";
import { externData } from "../../legacy/run/core-operations";
import type { Net } from "../../legacy/net";
import type { LabelledArray } from "../checks/arrays";
import { allNodes } from "./reach";
import type { Trial } from "./trial";

type Inputs = Trial["inputs"];

export function withoutTargets(net: Net, inputs: Inputs): Inputs {
  return new Map([...inputs].filter(([key]) => !net.inputs.get(key)?.targetOnly));
}

/** The outputs that are the same with targets, without them, and in a search. */
export function targetFreeOutputs(net: Net): string[] {
  return [...net.outputNodes].flatMap(([path, output]) =>
    [...reachable([output])].some(
      (node) =>
        node.is(choice) ||
        node.is(searchStep) ||
        (node.is(externData) && net.inputs.get(node.facts.key)?.targetOnly),
    )
      ? []
      : path,
  );
}

/** Whether a search keeps the targets in its beam, if it is given any. */
export function cheats(net: Net): boolean {
  return [...allNodes(net)].some((node) => node.is(choice) && node.facts.cheating);
}

function isSignal(net: Net, key: string, { values }: LabelledArray): boolean {
  return values instanceof Float32Array && !net.inputs.get(key)?.targetOnly;
}

export function hasSignal(net: Net, inputs: Inputs): boolean {
  return [...inputs].some(([key, array]) => isSignal(net, key, array));
}

/** Changes the dense inputs that are no targets. `change` must leave the zeros of padding. */
export function withSignal(
  net: Net,
  inputs: Inputs,
  change: (value: number, frame: number) => number,
): Inputs {
  return new Map(
    [...inputs].map(([key, array]) => {
      if (!isSignal(net, key, array)) return [key, array];
      const last = array.axes.at(-1);
      const width = last?.kind === "static" ? last.size : 1;
      const values = array.values.map((value, at) => change(value, Math.floor(at / width)));
      return [key, { axes: array.axes, values }];
    }),
  );
}
