// One step of a search as a graph. A loop's body has its choice in the middle, and a decoder makes
// the choice between two runs. So a run begins with what follows the choice of the step before.
import * as nn from "../../../nn";
import type { Call, LoopCall } from "../../trace/calls";
import { flattened, resultsOfRound, unlikeInFirstRound } from "../../trace/first-round";
import { isOrHoldsSearch, lengthsAxis } from "../../trace/loop";
import { Refusal } from "../../trace/refusal";
import type { Port } from "../graph";
import type { Terminal } from "../model";
import { writeIf } from "../rules/conditions";
import { bindState, laidOutAs, refuseResult, shapeOf } from "../rules/loop-state";
import { endingOf, hasEnded, writeStep } from "../rules/loop-step";
import { sizeOfAxis } from "../sizes";
import { combine, expanded, type Value } from "../values";
import type { Writer } from "../writer";
import { type LiveSlot, liveSlots, type Slot, slotFor, stepCounter } from "./slots";

export type ChoiceCall = Call & { kind: "choice" };

/** Without a `start`, a slot begins with zeros. */
type SearchSlot = Slot & { readonly start?: Value };

export interface SearchStep {
  readonly label: Terminal;
  readonly logProbs: Terminal;
  /** Whether `label` has ended its hypothesis. */
  readonly ended?: Terminal;
  /** By path: what the step that chose `label` stacks. */
  readonly frames: ReadonlyMap<string, Terminal>;
  readonly state: readonly LiveSlot<SearchSlot>[];
}

function splitAtChoice(
  calls: readonly Call[],
): [before: Call[], choice: ChoiceCall, after: Call[]] {
  const at = calls.findIndex(isOrHoldsSearch);
  const call = calls[at];
  const [before, choice, after] =
    call.kind === "function" || call.kind === "module"
      ? splitAtChoice(call.body ?? [])
      : [[], call as ChoiceCall, []];
  return [[...calls.slice(0, at), ...before], choice, [...after, ...calls.slice(at + 1)]];
}

export function choiceOf({ rounds }: LoopCall): ChoiceCall {
  return splitAtChoice(rounds[rounds.length - 1].body)[1];
}

function tensorsMadeBy(call: Call): readonly nn.Tensor[] {
  if (call.kind === "primitive") return call.outputs;
  if (call.kind === "loop") return [...call.stacked.values(), ...call.last.values()];
  if (call.kind === "cond") return [...call.results.values()];
  // Their results are made within them, or before them.
  if (call.kind === "function" || (call.kind === "module" && call.body)) return [];
  return "result" in call ? [call.result as nn.Tensor] : [];
}

function terminal(name: string, port: Port, dims: readonly nn.Dim[]): Terminal {
  return { name, port, shape: shapeOf(dims, name) };
}

class StepWriter {
  readonly #slots: SearchSlot[];
  readonly #rows: nn.Dim[];
  readonly #label: Value;
  readonly #index: Value;
  /** The tensors that are there before the choice. */
  readonly #early = new Set<nn.Tensor>();

  constructor(
    private readonly writer: Writer,
    private readonly call: LoopCall & Call,
    /** By path, for each state that has a first value. */
    private readonly starts: ReadonlyMap<string, Value>,
  ) {
    const rows = (this.#rows = writer.recorder.hypotheses);
    const port = writer.graph.input("label", "int32", shapeOf(rows, "label"));
    rows.forEach((dim, axis) =>
      writer.extents.define(dim, { size: () => sizeOfAxis(writer.graph, port, axis) }),
    );
    this.#label = { port, dims: rows };
    this.#slots = [stepCounter(writer)];
    this.#index = { port: this.#slots[0].input, dims: [] };
  }

  write(stacked: ReadonlyMap<string, nn.Tensor>): SearchStep {
    const { writer, call } = this;
    const rows = this.#rows;
    const { previous, body, next } = call.rounds[call.rounds.length - 1];
    const [before, choice, after] = splitAtChoice(body);
    const second = flattened(after).find((each) => each.kind === "choice" && isOrHoldsSearch(each));
    if (second)
      throw Object.assign(new Refusal("a second choice in one step of a search"), {
        stack: second.origin.stack,
      });

    // Whatever is there before the choice can be handed to the next run.
    const early = this.#early;
    for (const [own] of previous.values()) early.add(own);
    for (const x of flattened(before).flatMap(tensorsMadeBy)) early.add(x);
    for (const x of early) this.#keep("kept", x);
    const earlyStates = new Map<string, Value>();
    for (const [path, x] of next)
      if (early.has(x))
        earlyStates.set(path, this.#keep(path || "value", x, this.starts.get(path)));
    const late = [...previous].filter(([path]) => !earlyStates.has(path));
    const { states, ended, frames } = this.#finishStepBefore(choice, after, late, stacked);

    late.forEach(([, [own]], at) => bindState(writer, own, states[at]));
    for (const [path, value] of earlyStates) {
      const [own] = previous.get(path) ?? [];
      if (own) bindState(writer, own, laidOutAs(writer, own, value));
    }
    writeStep(writer, call.loop, { index: this.#index, label: this.#label }, before);
    this.#refuseUnlike(true);
    const dims = [...rows, choice.options.axis ?? choice.logProbs.featureDim];
    const logProbs = terminal(
      "log_probs",
      expanded(writer, writer.valueOf(choice.logProbs), dims),
      dims,
    );

    const results = [logProbs, ended ?? [], ...frames.values()].flat();
    const state = liveSlots(
      this.#slots,
      results.map(({ port }) => port),
    );
    const label = { ...terminal("label", this.#label.port, rows), keep: true };
    return { label, logProbs, ended, frames, state };
  }

  /** Every run takes the state to be there, so an empty one must count as zeros. */
  #refuseUnlike(isEarly: boolean): void {
    const { writer, call } = this;
    const results = resultsOfRound(call.rounds[call.rounds.length - 1]);
    for (const key of unlikeInFirstRound(writer.recorder, call)) {
      const x = results.get(key) as nn.Tensor;
      const refusal = new Refusal(
        "a search whose empty LayerState stands for something else than zeros",
        "Put the first values into the loop's initial state.",
      );
      if (this.#early.has(x) === isEarly) refuseResult(writer, x, refusal, call);
    }
  }

  /** The value that `x` has in this run is the slot's in the next. Until `x` is written, it stands for the slot. */
  #keep(name: string, x: nn.Tensor, start?: Value): Value {
    const { writer } = this;
    // A decoder looks for the beam on the second axis, whatever order the model gave the dims.
    const rows = this.#rows.filter((dim) => x.dims.includes(dim));
    const dims = [...rows, ...x.dims.filter((dim) => !rows.includes(dim))];
    const like = { dtype: x.dtype, dims };
    const slot = slotFor(writer, name, like, () => laidOutAs(writer, like, writer.valueOf(x)));
    this.#slots.push({ ...slot, start });
    bindState(writer, x, slot.input, dims);
    return { port: slot.input, dims };
  }

  /** The first run has no step before it, and takes the states' first values. */
  #finishStepBefore(
    choice: ChoiceCall,
    calls: readonly Call[],
    late: readonly (readonly [string, readonly [nn.Tensor, nn.Tensor]])[],
    stacked: ReadonlyMap<string, nn.Tensor>,
  ): Pick<SearchStep, "ended" | "frames"> & { states: Port[] } {
    const { writer, call } = this;
    const [rows, label] = [this.#rows, this.#label];
    const { next } = call.rounds[call.rounds.length - 1];
    const ending = endingOf(call);
    const flag = { dims: rows, dtype: "bool" } as const;
    const earlier = slotFor(writer, "label", { dims: rows, dtype: "int32" }, () => label.port);
    this.#slots.push(earlier);
    const frames = [...stacked].map(([path, x]) => {
      const dims = [...rows, ...x.dims.filter((dim) => !rows.includes(dim))];
      return { path, x, like: { dims, dtype: x.dtype } };
    });
    const inFirstRun = (): Port[] => [
      ...late.map(([path, [own]]) => laidOutAs(writer, own, this.starts.get(path))),
      ...[flag, ...frames.map(({ like }) => like)].map((like) =>
        laidOutAs(writer, like, undefined),
      ),
    ];
    const inLaterRuns = (): Port[] => {
      writer.assign(choice.result, label);
      const index = combine(writer, "Sub", [this.#index, 1]);
      writeStep(writer, call.loop, { index, label: { port: earlier.input, dims: rows } }, calls);
      this.#refuseUnlike(false);
      return [
        ...late.map(([path, [own]]) =>
          laidOutAs(writer, own, writer.valueOf(next.get(path) ?? own)),
        ),
        laidOutAs(
          writer,
          flag,
          hasEnded(
            writer,
            ending.conditions.map((x) => writer.valueOf(x)),
            rows,
          ),
        ),
        ...frames.map(({ x, like }) => laidOutAs(writer, like, writer.valueOf(x))),
      ];
    };
    const isFirst = combine(writer, "Equal", [this.#index, 0], "bool");
    const ports = writeIf(writer, isFirst.port, [inFirstRun, inLaterRuns]);
    const [ended, ...framePorts] = ports.slice(late.length);
    const findsEnd = ending.conditions.length > 0 && !lengthsAxis(call.options);
    return {
      states: ports.slice(0, late.length),
      ended: findsEnd ? terminal("ended", ended, rows) : undefined,
      frames: new Map(
        frames.map(({ path, like }, at) => [
          path,
          terminal(`frame.${path}`, framePorts[at], like.dims),
        ]),
      ),
    };
  }
}

/** `stacked` has those of the loop's stacked tensors that the step is to give, by path. */
export function writeSearchStep(
  writer: Writer,
  call: LoopCall & Call,
  stacked: ReadonlyMap<string, nn.Tensor>,
): SearchStep {
  const starts = new Map([...call.initial].map(([path, x]) => [path, writer.valueOf(x)]));
  return writer.extents.scoped(() => new StepWriter(writer, call, starts).write(stacked));
}
