import { Data } from "../../legacy/graph/data";
import { Node } from "../../legacy/graph/node";
import { keepingOf } from "../../legacy/run/kept-state";
import { operation } from "../../legacy/run/operation";
import { keyOfInput } from "../../legacy/standalone";
import type { Wrapping } from "./wrapping";

function notRun(): never {
  throw new Error("a graph with wrapped layers is only there to be mapped");
}

export interface WrappedCallFacts {
  readonly inputs: readonly Node[];
  /** The extern data that a search stands in for. */
  readonly targetKey?: string;
  readonly keepsState: boolean;
  /** Behind a function, so that the nodes within it do not count as inputs. */
  readonly wrapping: () => Wrapping;
}

export const wrappedCall = operation<WrappedCallFacts>("wrappedCall", { inputs: "always" }, notRun);

export interface WrappedValueFacts {
  readonly call: Node<WrappedCallFacts>;
  readonly position: number;
  /** Logits are wanted, and a layer within a wrapped loop gives only its probabilities. */
  readonly needsLog: boolean;
}

export const wrappedValue = operation<WrappedValueFacts>(
  "wrappedValue",
  { call: "always" },
  notRun,
);

/** Makes the unit's exits read one call, which leaves its other nodes unused. Changes the graph. */
export function replaceByCall(wrapping: Wrapping): void {
  const { unit, outputs, searched } = wrapping;
  const { nodes } = unit.frame;
  const inputs = [...wrapping.inputs].flatMap(([name, layer]) =>
    name === searched ? [] : layer.node,
  );
  const keepsState = [...unit.nodes].some(keepingOf);
  const facts = {
    inputs,
    keepsState,
    targetKey: searched && keyOfInput(searched),
    wrapping: () => wrapping,
  };
  const call = new Node(
    wrappedCall,
    facts,
    new Data({ dims: [] }),
    unit.frame,
    outputs[0].layer.path,
  );
  const exits = unit.exits.map(({ node, layer, isLogits }) => {
    const position = outputs.findLastIndex(
      (output) => output.layer === layer && (isLogits || !output.isLogits),
    );
    const needsLog = isLogits && !outputs[position].isLogits;
    return Object.assign(node, { operation: wrappedValue, facts: { call, position, needsLog } });
  });

  const isExit = new Set<Node>(exits);
  const start = Math.max(
    nodes.findIndex((node) => isExit.has(node)),
    nodes.findLastIndex((node) => inputs.includes(node)) + 1,
  );
  const others = (part: Node[]): Node[] => part.filter((node) => !isExit.has(node));
  const rewritten = [
    ...others(nodes.slice(0, start)),
    call,
    ...exits,
    ...others(nodes.slice(start)),
  ];
  nodes.length = 0;
  for (const node of rewritten) nodes.push(node);
}
