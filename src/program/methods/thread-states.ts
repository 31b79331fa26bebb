// Makes code that runs along a time axis go on from given states, and give the next ones.
import type { Expression, Repeat, Statement, Variable } from "../program";
import type { Draft, ModuleClass } from "../shaped";
import type { CalledName, OptionName } from "../vocabulary";
import { constant, isOneOf, isOption, receiverOf, reference, targets, uses } from "../walk";
import { variableOf } from "../walk";
import { lastWords, plural, withoutNumbers } from "../words";
import { Callees, type CallStatement, isCall } from "./calls";
import { FrameWise } from "./frame-wise";
import { replaced } from "./slices";

/** Modules for which a sequence and its steps give the same. */
const recurrent: CalledName[] = [
  "LSTM",
  "ZoneoutLSTM",
  "LayerNormLSTM",
  "GRU",
  "RNN",
  "RecurrentHighway",
  "CausalSelfAttention",
];

const emptyState: Expression = {
  kind: "new",
  callee: { kind: "library", name: "LayerState" },
  args: [],
};

export interface Thread {
  /** What the code reads the state from. */
  readonly previous: Expression;
  readonly next: Variable;
  readonly initial: Expression;
  /** The code took this state before, since the old net kept it from batch to batch. */
  readonly isGiven: boolean;
}

export interface Threaded {
  readonly body: readonly Statement[];
  readonly threads: readonly Thread[];
}

/** Its methods give nothing for code that looks ahead in time, or that they do not know. */
export class Threader<Source> {
  private readonly callees: Callees;
  private readonly frameWise: FrameWise;
  private readonly classes: ReadonlyMap<Variable | undefined, ModuleClass<Source>>;
  private readonly changes = new Map<ModuleClass<Source>, ClassChange<Source> | undefined>();
  private readonly seenCalls = new Set<Statement>();

  constructor(private readonly draft: Draft<Source>) {
    this.callees = new Callees(draft);
    this.frameWise = new FrameWise(draft);
    this.classes = new Map(draft.classes.map((each) => [each.variable, each]));
  }

  /** The classes with their states. Nothing if other code calls one of those that changed. */
  changedClasses(): ModuleClass<Source>[] | undefined {
    const isCalledElsewhere = [...this.changes].some(
      ([source, change]) =>
        change?.threads.length &&
        this.callees.callsOf(source).some((call) => !this.seenCalls.has(call)),
    );
    if (isCalledElsewhere) return undefined;
    return this.draft.classes.map((each) => this.changes.get(each)?.changed ?? each);
  }

  block(body: readonly Statement[], axis: Variable | undefined): Threaded | undefined {
    const parts: Threaded[] = [];
    for (const statement of body) {
      const part = this.statement(statement, axis);
      if (!part) return undefined;
      parts.push(part);
    }
    return {
      body: parts.flatMap((each) => each.body),
      threads: parts.flatMap((each) => each.threads),
    };
  }

  private statement(statement: Statement, axis: Variable | undefined): Threaded | undefined {
    if (statement.kind === "repeat") return this.repeat(statement, axis);
    if (statement.kind !== "assign") return undefined;
    const own = this.classes.get(this.callees.ownClass(statement));
    const module = this.callees.libraryClass(statement);
    if (isCall(statement) && own) return this.classCall(statement, own, axis);
    if (isCall(statement) && isOneOf(module, ...recurrent)) return recurrence(statement, axis);
    const holds = this.frameWise.holdsFor(statement, axis, module);
    return holds ? { body: [statement], threads: [] } : undefined;
  }

  private repeat(repeat: Repeat, axis: Variable | undefined): Threaded | undefined {
    const passed = [
      ...repeat.carried.flatMap(({ initial, next }) => [initial, next]),
      ...repeat.collected.map(({ value }) => value),
    ];
    const inner = this.block(repeat.body, axis);
    const count = this.countOf(repeat);
    if (!inner || !passed.every((each) => this.frameWise.holdsFor(each, axis))) return undefined;

    const collected = [...repeat.collected];
    const before: Statement[] = [];
    const threads: Thread[] = [];
    for (const { previous, next, initial, isGiven } of inner.threads) {
      if (next.list || !count) return undefined;
      const index: Variable = { type: "number", hint: "i", role: "index" };
      const all: Expression = { kind: "times", count, index, item: initial };
      if (isGiven) {
        const target = collected.find(({ value }) => variableOf(value) === next)?.target;
        if (!target || previous.kind !== "element") return undefined;
        threads.push({ previous: previous.list, next: target, initial: all, isGiven });
        continue;
      }
      const words = withoutNumbers(lastWords(next.hint)).filter((word) => word !== "state");
      const hint = plural([...words, "state"]).join("_");
      const [list, target]: Variable[] = [0, 1].map(() => ({ type: "state", list: true, hint }));
      const value: Expression = {
        kind: "element",
        list: reference(list),
        index: reference(repeat.index),
      };
      before.push({ kind: "assign", target: variableOf(previous)!, value });
      collected.push({ value: reference(next), target });
      threads.push({ previous: reference(list), next: target, initial: all, isGiven });
    }
    return { body: [{ ...repeat, body: [...before, ...inner.body], collected }], threads };
  }

  /** The number of rounds, in terms that the model itself can use. */
  private countOf({ over }: Repeat): Expression | undefined {
    const { model, classes, options } = this.draft;
    const isGlobal = (count: Expression): boolean =>
      uses(count).every((used) =>
        [...options, ...model.members].some((each) => each.variable === used),
      );
    if (isGlobal(over)) return over;
    const list = classes
      .flatMap(({ members }) => members)
      .find(({ variable }) => variable === variableOf(over));
    const [first] = list && "args" in list.value ? list.value.args : [];
    const count = first?.kind === "list" ? constant(first.items.length) : first;
    return count && isGlobal(count) ? count : undefined;
  }

  private classCall(
    call: CallStatement,
    callee: ModuleClass<Source>,
    axis: Variable | undefined,
  ): Threaded | undefined {
    const { args } = call.value;
    const axisAt = args.findIndex((arg) => axis && variableOf(arg) === axis);
    const others = args.filter((_, at) => at !== axisAt);
    if (!this.changes.has(callee)) this.changes.set(callee, this.change(callee, axisAt));
    const change = this.changes.get(callee);
    if (change?.axisAt !== axisAt) return undefined;
    if (!others.every((arg) => this.frameWise.holdsFor(arg, axis))) return undefined;

    this.seenCalls.add(call);
    const module = variableOf(receiverOf(call));
    const threads = change.threads.map(({ previous, next, initial, isGiven }): Thread => {
      if (isGiven) {
        const given = args[callee.inputs.indexOf(variableOf(previous)!)];
        return {
          previous: given,
          next: targets(call)[callee.outputs.indexOf(next)],
          initial,
          isGiven,
        };
      }
      // A class's only state is best known by the module's name.
      const isOnly = change.threads.length === 1 && !next.list && module;
      const hint = isOnly ? module.hint : `${module?.hint}/${lastWords(next.hint).join("_")}`;
      const made = (): Variable => ({ type: "state", list: next.list, hint });
      return { previous: reference(made()), next: made(), initial, isGiven };
    });
    const added = threads.filter(({ isGiven }) => !isGiven);
    if (added.length === 0) return { body: [call], threads };
    const target = [...targets(call), ...added.map(({ next }) => next)];
    const value = { ...call.value, args: [...args, ...added.map(({ previous }) => previous)] };
    return { body: [{ ...call, target, value }], threads };
  }

  private change(source: ModuleClass<Source>, axisAt: number): ClassChange<Source> | undefined {
    const { inputs, outputs, result } = source;
    const axis: Variable | undefined = inputs[axisAt];
    const inner = this.block(source.body, axis);
    if (!inner || !this.frameWise.holdsFor(result, axis)) return undefined;
    const isPassedThrough = ({ previous, next, isGiven }: Thread): boolean =>
      !isGiven || (inputs.includes(variableOf(previous)!) && outputs.includes(next));
    if (!inner.threads.every(isPassedThrough)) return undefined;
    const added = inner.threads.filter(({ isGiven }) => !isGiven);
    const results = [
      ...(result.kind === "list" ? result.items : [result]),
      ...added.map(({ next }) => reference(next)),
    ];
    const states = added.map(({ previous }) => variableOf(previous)!);
    const own = states.length === 1 && !states[0].list ? [{ ...states[0], hint: "state" }] : states;
    const longer: ModuleClass<Source> = {
      ...source,
      inputs: [...inputs, ...own],
      outputs: [...outputs, ...added.map(({ next }) => next)],
      body: inner.body,
      result: added.length > 0 ? { kind: "list", items: results } : result,
    };
    const changed = replaced(
      longer,
      states.map((state, at) => [state, reference(own[at])]),
    );
    return { changed, axisAt, threads: inner.threads };
  }
}

interface ClassChange<Source> {
  readonly changed: ModuleClass<Source>;
  /** Which input is the time dim; -1 if none is. */
  readonly axisAt: number;
  readonly threads: readonly Thread[];
}

/** A call of a recurrent module that runs forwards along the axis. */
function recurrence(call: CallStatement, axis: Variable | undefined): Threaded | undefined {
  const [x, options] = call.value.args;
  const next = targets(call).at(1);
  if (options?.kind !== "record" || options.spread || !next || !axis) return undefined;
  const entries = new Map(options.entries);
  const isPlain = [...entries.keys()].every((key) => isOption(key, "axis", "keyShift", "state"));
  if (!isPlain || variableOf(entries.get("axis")) !== axis) return undefined;
  const given = entries.get("state");
  if (given) {
    if (given.kind !== "variable" && given.kind !== "element") return undefined;
    return {
      body: [call],
      threads: [{ previous: given, next, initial: emptyState, isGiven: true }],
    };
  }
  const previous = reference({ type: "state", hint: next.hint });
  const state = ["state" satisfies OptionName, previous] as const;
  const args = [x, { ...options, entries: [...options.entries, state] }];
  return {
    body: [{ ...call, value: { ...call.value, args } }],
    threads: [{ previous, next, initial: emptyState, isGiven: false }],
  };
}
