import type { Spelling } from "../language";
import type { Expression, LoopStatement, Statement, Variable } from "../program";
import type { Method, ModuleClass, RecordType } from "../shaped";
import { type Code, hasEffect, operationOf, reference, targets, uses, variableOf } from "../walk";
import { rewriteStatement, substituting } from "../walk";
import { type Call, methodCall, self } from "./calls";
import type { DecoderParts } from "./decoder-parts";
import { methodName, methodOf, stepAxis } from "./method";
import { Bundle, type Field } from "./records";
import { readBy, replaced, type Replacements } from "./slices";

/** The record of what the encoder gives, and how to read each variable from it. */
export interface Context {
  readonly record: Variable;
  readonly fields: readonly (readonly [Variable, Expression])[];
}

export interface Split<Source> {
  readonly owner: ModuleClass<Source>;
  readonly records: readonly RecordType[];
}

/** Moves a decoder's step out of its loop, into `initialState`, `step` and `advance`. */
export function withDecoderMethods<Source>(
  owner: ModuleClass<Source>,
  parts: DecoderParts,
  context: Context | undefined,
  spelling: Spelling,
): Split<Source> {
  return new DecoderWriter(owner, parts, context, spelling).write();
}

class DecoderWriter<Source> {
  private readonly methods: Method[] = [];
  private readonly state: Bundle;
  private readonly previous: Variable;

  constructor(
    private readonly owner: ModuleClass<Source>,
    private readonly parts: DecoderParts,
    private readonly context: Context | undefined,
    private readonly spelling: Spelling,
  ) {
    const { state } = parts.loop;
    const [label] = targets(parts.choice);
    const fields = state.map(({ previous, next }): Field => {
      const own = previous.type === "tensor" && !previous.list ? previous.hint : undefined;
      return { holds: previous, hint: variableOf(next) === label ? "label" : own };
    });
    this.state = this.bundle("state", "What one step hands to the next.", fields);
    this.previous = this.state.variable("state");
  }

  write(): Split<Source> {
    const { owner, parts, state, previous } = this;
    const { loop, feeds, choice, ending } = parts;
    const initial = this.method("initialState", "The state before the first step.", {
      own: [],
      body: [],
      result: state.made(loop.state.map((each) => each.initial)),
      output: previous,
    });
    const { call, bundle, nextState } = this.step();
    const step = bundle.variable("step");
    const next = parts.stateNeedsLabel ? this.advance(step, bundle) : reference(nextState);
    const last = loop.state.some((each) => each.last) ? state.variable("last") : undefined;
    const effect = parts.step.some(hasEffect) || undefined;
    const stepping: LoopStatement = {
      ...loop,
      state: [{ previous, initial, next, last }],
      body: [
        ...feeds,
        { kind: "assign", target: step, value: call, layer: loop.layer, effect },
        choice,
        ...ending,
      ],
    };
    const inLoop = new Map([...bundle.reading(reference(step)), ...parts.attributes]);
    const written = rewriteStatement(
      stepping,
      substituting((used) => inLoop.get(used)),
    );
    const lasts = last
      ? state.reading(
          reference(last),
          loop.state.map((each) => each.last),
        )
      : [];
    const body = owner.body.map((statement) => (statement === loop ? written : statement));
    const methods = [...(owner.methods ?? []), ...this.methods];
    return {
      owner: replaced({ ...owner, body, methods }, lasts),
      records: [state.type, bundle.type],
    };
  }

  private step(): { call: Call; bundle: Bundle; nextState: Variable } {
    const { parts, state, previous } = this;
    const { loop, step, logProbs, choice, ending, advance, nexts, stateNeedsLabel } = parts;
    const nextState = state.variable("state");
    const stacked = loop.stack.map(({ value }) => value);
    const later = [
      choice,
      ...ending,
      ...stacked,
      ...(stateNeedsLabel ? [...advance, ...nexts] : []),
    ];
    const made = step.flatMap(targets);
    const logits = readBy(later, made).filter(({ role }) => role === "logits");
    const carried = nexts.flatMap(uses).filter((used) => made.includes(used));
    const handed = readBy(later, [logProbs, ...logits, ...carried, ...made, ...state.held]);
    const keyOf = (holds: Variable): string | undefined => {
      if (holds === logProbs) return "log_probs";
      if (logits.length === 1 && holds === logits[0]) return "logits";
      if (state.held.includes(holds))
        return `previous_${state.type.fields[state.held.indexOf(holds)].name}`;
      return state.type.fields[nexts.findIndex((next) => variableOf(next) === holds)]?.name;
    };
    const fields = [...handed, ...(stateNeedsLabel ? [] : [nextState])];
    const bundle = this.bundle(
      "step",
      stateNeedsLabel ? "What a step knows before its label is chosen." : "The result of one step.",
      fields.map((holds) => ({ holds, hint: keyOf(holds) })),
    );
    const values = fields.map((each) => (each === nextState ? state.made(nexts) : reference(each)));
    const call = this.method(
      "step",
      "The scores of the next label.",
      { own: [previous], body: step, result: bundle.made(values), output: bundle.variable("step") },
      state.reading(reference(previous)),
    );
    return { call, bundle, nextState };
  }

  private advance(step: Variable, bundle: Bundle): Call {
    const { choice, ending, advance, nexts } = this.parts;
    const chosen = readBy([...advance, ...nexts], [choice, ...ending].flatMap(targets));
    return this.method(
      "advance",
      "The state for the next step, once the label is chosen.",
      {
        own: [step, ...chosen],
        body: advance,
        result: this.state.made(nexts),
        output: this.previous,
      },
      bundle.reading(reference(step)),
    );
  }

  /** Adds a method and gives its call. Beside its `own` parameters it gets what its code reads. */
  private method(
    wish: string,
    comment: string,
    plan: { own: Variable[]; body: readonly Statement[]; result: Expression; output: Variable },
    fields: Replacements = [],
  ): Call {
    const { context, parts } = this;
    const { own, body, result, output } = plan;
    const code: Code[] = [...body, result];
    const isLabel = (feed: Statement): boolean => operationOf(feed) === "previousLabel";
    const labels = readBy(code, parts.feeds.filter(isLabel).flatMap(targets));
    const others = readBy(code, [
      ...parts.feeds.filter((feed) => !isLabel(feed)).flatMap(targets),
      ...parts.attributes.keys(),
    ]);
    const encoded = context?.fields.some(([field]) =>
      code.some((each) => uses(each).includes(field)),
    )
      ? [context.record]
      : [];
    const inputs = [...labels, ...own, ...encoded, ...others];
    const name = methodName(this.owner, wish, this.spelling);
    const said = new Map<Variable | undefined, Partial<Variable>>([
      [labels[0] ?? targets(parts.choice)[0], { hint: "label", role: undefined }],
      // The only dim that a loop gives is its axis.
      [others.find(({ type }) => type === "dim"), stepAxis],
    ]);
    const written = { name, comment, inputs, said, outputs: [output], body, result };
    this.methods.push(methodOf(written, [...fields, ...(context?.fields ?? [])]));
    return methodCall(self, name, inputs.map(reference));
  }

  private bundle(hint: string, comment: string, fields: readonly Field[]): Bundle {
    return new Bundle({ hint, owner: this.owner.variable, comment }, fields, this.spelling);
  }
}
