// A decoder's loop, cut where the label is chosen.
import { isBarrier } from "../folding/order";
import type { Assignment, Expression, LoopStatement, Statement, Variable } from "../program";
import type { ModuleClass } from "../shaped";
import { hasEffect, isOneOf, operationOf, receiverOf, reference, targets, uses } from "../walk";
import { variableOf } from "../walk";
import { type CallStatement, isCall } from "./calls";
import { attributeOf, withLoopAttributes } from "./loop-values";
import { canPass, likeness } from "./records";
import { dependentOn, neededFor, readBy, reads, without } from "./slices";

export interface DecoderParts {
  readonly loop: LoopStatement;
  /** Take the frames and the previous label from the loop. */
  readonly feeds: readonly Statement[];
  /** Variables in the place of `loop.step` and `loop.axis`. */
  readonly attributes: ReadonlyMap<Variable, Expression>;
  /** All that does not depend on this step's label. */
  readonly step: readonly Statement[];
  readonly logProbs: Variable;
  readonly choice: CallStatement;
  /** What the loop itself needs of the label: its end, its losses, the values that it stacks. */
  readonly ending: readonly Statement[];
  /** What only the next state needs of it. */
  readonly advance: readonly Statement[];
  /** The values of the next state. */
  readonly nexts: readonly Expression[];
  readonly stateNeedsLabel: boolean;
}

/** Nothing unless the loop chooses one label in each step. */
function decoderParts(loop: LoopStatement): DecoderParts | undefined {
  const choices = loop.body.filter((statement) => operationOf(statement) === "choice");
  if (choices.length !== 1 || loop.body.some(isBarrier)) return undefined;
  const { body, read } = withLoopAttributes(loop.body, loop.loop);
  const choice = body[loop.body.indexOf(choices[0])];
  const logProbs = isCall(choice) ? variableOf(choice.value.args[0]) : undefined;
  const asksLoop = (statement: Statement): boolean =>
    variableOf(receiverOf(statement)) === loop.loop;
  const feeds = body.filter(
    (each) => asksLoop(each) && isOneOf(operationOf(each), "unstack", "previousLabel"),
  );
  const ends = body.filter((each) => asksLoop(each) && operationOf(each) === "end");
  const others = without(body, feeds, ends, [choice]);
  const previous = loop.state.map((each) => each.previous);
  const inner = [...previous, ...others.flatMap(targets), ...targets(choice)];
  const nexts = loop.state.map(({ next }) => next);
  const results = [...nexts, ...loop.stack.map(({ value }) => value)];
  const isTangled =
    readBy(feeds, inner).length > 0 || readBy([...others, ...results], [loop.loop]).length > 0;
  if (!isCall(choice) || !logProbs || isTangled) return undefined;

  const late = dependentOn(body, targets(choice));
  const step = others.filter((statement) => !reads(statement, late));
  const after = without(others, step);
  const effects = [...after.filter(hasEffect), ...ends];
  const roots = [...effects, ...results.slice(nexts.length)].flatMap(uses);
  const kept = new Set([...neededFor(after, roots), ...effects]);
  const advance = after.filter((statement) => !kept.has(statement));
  const crossing = readBy([choice, ...after, ...ends, ...results], inner);
  if (!step.flatMap(targets).includes(logProbs) || !crossing.every(canPass)) return undefined;
  // What needs no label is done in the step, also where it stood in the next state itself.
  const early = loop.state.map(({ previous: before, next }): Assignment | undefined =>
    next.kind === "call" && !reads(next, late)
      ? { kind: "assign", target: likeness(before), value: next }
      : undefined,
  );
  return {
    loop,
    nexts: nexts.map((next, at) => (early[at] ? reference(targets(early[at])[0]) : next)),
    feeds,
    attributes: new Map(
      read.map(([name, each]) => [each, attributeOf(reference(loop.loop), name)]),
    ),
    step: [...step, ...early.filter((each) => each !== undefined)],
    logProbs,
    choice,
    ending: body.filter((statement) => kept.has(statement)),
    advance,
    stateNeedsLabel: nexts.some((next) => reads(next, late)),
  };
}

/** The code that leaves `forward`. */
function codeOfMethods({ loop, step, advance }: DecoderParts): (Statement | Expression)[] {
  return [...step, ...advance, ...loop.state.flatMap(({ initial, next }) => [initial, next])];
}

/** Those of the first loop that is a decoder's. */
export function partsOf(body: readonly Statement[]): DecoderParts | undefined {
  for (const statement of body) {
    const parts = statement.kind === "loop" && decoderParts(statement);
    if (parts) return parts;
  }
  return undefined;
}

/** The variables ahead of the loop that the methods would read. */
export function neededAhead({ inputs, body }: ModuleClass, parts: DecoderParts): Variable[] {
  const ahead = new Set([...inputs, ...body.slice(0, body.indexOf(parts.loop)).flatMap(targets)]);
  const used = new Set(codeOfMethods(parts).flatMap(uses));
  return [...used].filter((each) => ahead.has(each.narrows ?? each));
}
