import type { Language } from "../language";
import type { Expression, Statement, Variable } from "../program";
import type { Draft } from "../shaped";
import { isBarrier } from "../folding/order";
import { calledName, isOption, operationOf, reference, targets, uses, variableOf } from "../walk";
import { isCall, methodCall, self } from "./calls";
import { FrameWise } from "./frame-wise";
import { methodName, methodOf, stepAxis } from "./method";
import { Bundle, canPass } from "./records";
import { neededFor, readBy, replaced, without } from "./slices";
import { Threader } from "./thread-states";

interface Scoring {
  readonly labels: Variable;
  readonly axis: Variable;
  readonly scores: Variable;
  readonly key: string;
  /** Computes the scores from the labels. */
  readonly body: readonly Statement[];
  /** Give the frames' positions. */
  readonly positions: readonly Statement[];
  /** Read the states that the old net kept from batch to batch. */
  readonly carried: readonly Statement[];
}

/**
 * A model whose output at each frame follows from the labels up to it gets `initialState` and `step`.
 * `forward` takes one step over the whole sequence.
 */
export function openLanguageModel<Source>(
  draft: Draft<Source>,
  { spelling }: Language,
): Draft<Source> {
  const { model } = draft;
  const scoring = findScoring(draft);
  if (!scoring) return draft;
  const { labels, axis, scores, key, positions, carried } = scoring;
  const threader = new Threader(draft);
  const { body = [], threads = [] } = threader.block(scoring.body, axis) ?? {};
  const classes = threader.changedClasses();
  const previous = threads.flatMap((thread) => variableOf(thread.previous) ?? []);
  const given = threads.flatMap(({ isGiven }, at) => (isGiven ? previous[at] : []));
  const kept = readBy(body, carried.flatMap(targets));
  const areStatesKnown =
    new Set(previous).size === threads.length &&
    without(kept, given).length === 0 &&
    without(given, kept).length === 0;
  const nexts = threads.map(({ next }) => next);
  const rest = without(model.body, scoring.body, positions, carried);
  const further = readBy([...rest, model.result], without(body.flatMap(targets), [scores], nexts));
  if (!classes || threads.length === 0 || !areStatesKnown || !further.every(canPass)) return draft;

  const owner = model.variable;
  const state = new Bundle(
    { hint: "state", owner, comment: "What one step hands to the next." },
    nexts.map((holds) => ({ holds })),
    spelling,
  );
  const [before, after] = [state.variable("state"), state.variable("state")];
  const result = new Bundle(
    { hint: "step", owner, comment: "The result of one step." },
    [{ holds: scores, hint: key }, ...[after, ...further].map((holds) => ({ holds }))],
    spelling,
  );
  const initialState = methodOf({
    name: methodName(model, "initialState", spelling),
    comment: "The state before the first step.",
    inputs: [],
    outputs: [before],
    body: [],
    result: state.made(threads.map(({ initial }) => initial)),
  });
  const [position, ...samePositions] = positions.flatMap(targets);
  const places = position ? [position] : [];
  const stepped = result.variable("step");
  const step = methodOf(
    {
      name: methodName(model, "step", spelling),
      comment: "The scores after one more label; with `axis`, after each label along it.",
      inputs: [labels, before, ...places, axis],
      said: new Map([
        [labels, { hint: "label" }],
        [position, { hint: "position", role: undefined }],
        [axis, stepAxis],
      ]),
      outputs: [stepped],
      body,
      result: result.made([reference(scores), state.made(), ...further.map(reference)]),
    },
    [
      ...state.reading(reference(before), previous),
      ...samePositions.map((same) => [same, reference(position)] as const),
    ],
  );

  const start =
    given.length === 0
      ? methodCall(self, initialState.name, [])
      : state.made(threads.map((thread) => (thread.isGiven ? thread.previous : thread.initial)));
  const args = [reference(labels), start, ...[...places, axis].map(reference)];
  const call: Statement = {
    kind: "assign",
    target: stepped,
    value: methodCall(self, step.name, args),
  };
  const fields = new Map(result.reading(reference(stepped)));
  const forward = replaced({ body: rest, result: model.result }, [
    ...fields,
    ...state.reading(fields.get(after)!),
    ...samePositions.map((same) => [same, reference(position)] as const),
  ]);
  return {
    ...draft,
    classes,
    records: [...draft.records, state.type, result.type],
    model: {
      ...model,
      methods: [initialState, step],
      body: [...carried, ...positions.slice(0, 1), call, ...forward.body],
      result: forward.result,
    },
  };
}

/** How the main output follows from a sequence of labels, if it needs no other input. */
function findScoring(draft: Draft): Scoring | undefined {
  const { model } = draft;
  const guard = model.body.find((statement) => statement.kind === "guard");
  const outputs = guard?.result ?? model.result;
  const entries = new Map(outputs.kind === "record" ? outputs.entries : []);
  const open = guard ? model.body.slice(0, model.body.indexOf(guard)) : model.body;
  const last = open.find((each) => targets(each)[0] === variableOf(entries.get("output")));
  if (!last || model.methods || open.some(isBarrier)) return undefined;
  const isSoftmax = isCall(last) && operationOf(last) === "softmax" && last.value.args.length === 1;
  const scores = isSoftmax ? variableOf(last.value.args[0]) : targets(last)[0];
  if (!scores) return undefined;

  const needed = neededFor(open, [scores]);
  const inputs = draft.inputs.filter(
    (input) => input.description && readBy(needed, [input.variable]).length > 0,
  );
  const axis = inputs.length === 1 ? timeDimOfLabels(inputs[0].description!) : undefined;
  if (!axis || inputs[0].variable.type !== "tensor" || inputs[0].optional) return undefined;
  if (!new FrameWise(draft).dynamicDims.has(axis)) return undefined;
  const positions = needed.filter(
    (each) => operationOf(each) === "rangeOverDim" && uses(each).includes(axis),
  );
  const carried: Statement[] = [];
  for (const statement of needed) {
    const isRead =
      isCall(statement) &&
      calledName(statement.value) === "carriedState" &&
      statement.value.args.length === 2;
    const isList =
      statement.kind === "assign" &&
      statement.value.kind === "list" &&
      carried.length > 0 &&
      readBy([statement], carried.flatMap(targets)).length === statement.value.items.length;
    if (isRead || isList) carried.push(statement);
  }
  const key = isSoftmax ? "logits" : operationOf(last) === "logSoftmax" ? "log_probs" : "output";
  const body = without(needed, positions, carried);
  return { labels: inputs[0].variable, axis, scores, key, body, positions, carried };
}

/** For an input of one label for each frame: its time dim. */
function timeDimOfLabels(description: Expression): Variable | undefined {
  if (description.kind !== "record") return undefined;
  const dims = description.entries.find(([key]) => isOption(key, "dims"))?.[1];
  const isSparse = description.entries.some(([key]) => isOption(key, "sparseDim"));
  const [time, ...others] = dims ? uses(dims) : [];
  return isSparse && others.length === 0 ? time : undefined;
}
