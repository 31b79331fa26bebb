// Finds the results that a loop's first step computes otherwise than later steps would from zeros.
// A LayerState starts empty, and most modules take that as zeros, but any code may take it as it likes.
import * as nn from "../../nn";
import { historyDims } from "../../nn/loop/history";
import type { Call, LoopCall, PrimitiveCall, Round } from "./calls";
import type { Recorder } from "./recorder";

/** Looks into functions and modules, and if `deep` into loops and branches too. */
export function flattened(calls: readonly Call[], deep = false): Call[] {
  const within = (call: Call): readonly Call[] => {
    if (call.kind === "function" || call.kind === "module") return call.body ?? [];
    if (deep && call.kind === "cond") return call.branches.flatMap(({ body }) => body);
    return deep && call.kind === "loop" ? call.rounds[call.rounds.length - 1].body : [];
  };
  return calls.flatMap((call) => [call, ...flattened(within(call), deep)]);
}

/** What a round gives its loop, under keys such as `state.cell.h`, `stack.label`, `end.0` and `choice.0`. */
export function resultsOfRound({ next, stack, body }: Round): Map<string, nn.Tensor> {
  const calls = flattened(body);
  const groups = {
    state: next,
    stack,
    end: calls.flatMap((call) => (call.kind === "end" ? call.condition : [])),
    choice: calls.flatMap((call) => (call.kind === "choice" ? call.logProbs : [])),
  };
  return new Map(
    Object.entries(groups).flatMap(([name, group]) =>
      [...group.entries()].map(([key, x]) => [`${name}.${key}`, x] as const),
    ),
  );
}

/** Gives one number to tensors that are computed alike, whatever their dims. */
class Terms {
  readonly #numbers = new Map<unknown, number>();
  readonly #terms = new Map<nn.Tensor, number>();
  readonly zero = this.#intern("constant", 0);
  readonly #one = this.#intern("constant", 1);

  constructor(private readonly recorder: Recorder) {}

  of(x: nn.Tensor | undefined): number {
    if (!x) return this.zero;
    const known = this.#terms.get(x);
    if (known !== undefined) return known;
    if (x instanceof nn.Parameter || this.recorder.hasMade(x)) return this.#number(x);
    return this.#intern(
      "values",
      this.recorder.untraced(() => x.hostValues().join()),
    );
  }

  readRound({ initial }: LoopCall, { previous, body }: Round): void {
    for (const [path, [own]] of previous) {
      const start = initial.get(path);
      this.#terms.set(own, start ? this.#intern("state", path, start) : this.zero);
    }
    for (const call of flattened(body)) this.#read(call);
  }

  #number(key: unknown): number {
    if (!this.#numbers.has(key)) this.#numbers.set(key, this.#numbers.size);
    return this.#numbers.get(key) as number;
  }

  #intern(...parts: unknown[]): number {
    const plain = (_: string, value: unknown): unknown => {
      if (value instanceof nn.Tensor) return `#${this.of(value)}`;
      const isDims = [value].flat().every((each) => each instanceof nn.Dim);
      return isDims ? undefined : typeof value === "number" ? String(value) : value;
    };
    return this.#number(JSON.stringify(parts, plain));
  }

  #ofPrimitive({ name, inputs, options }: PrimitiveCall, output: number): number {
    const from = inputs.map((x) => this.of(x));
    const parts = from.filter((term) => term !== this.zero);
    if (name === "constant") return this.#intern(name, Number(options.value));
    if (name === "expandDim" || (name === "pad" && parts.length === 0 && !options.value))
      return from[0];
    // A history that starts at zero has no frames.
    if (name === "concat" && historyDims.has(options.outDim as nn.Dim))
      return parts.at(0) ?? this.zero;
    if (name === "where" && from[0] === this.#one) return from[1];
    return this.#intern(name, from, options, output);
  }

  #read(call: Call): void {
    const define = (x: nn.Tensor, ...parts: unknown[]): unknown =>
      this.#terms.set(x, this.#intern(call.kind, ...parts));
    if (call.kind === "primitive")
      call.outputs.forEach((y, at) => this.#terms.set(y, this.#ofPrimitive(call, at)));
    else if (call.kind === "cond") {
      for (const each of call.branches.flatMap(({ body }) => flattened(body))) this.#read(each);
      for (const [path, y] of call.results)
        define(y, call.condition, ...call.branches.map(({ results }) => results.get(path)));
    } else if (call.kind === "loop") {
      const round = call.rounds[call.rounds.length - 1];
      this.readRound(call, round);
      const all = [...resultsOfRound(round).values()];
      [...call.stacked.values(), ...call.last.values()].forEach((y, at) => define(y, at, all));
    } else if (call.kind === "module" && !call.body) define(call.result as nn.Tensor, call.args[0]);
    else if (call.kind === "unstack") define(call.result, call.x);
    else if (call.kind === "step" || call.kind === "previousLabel" || call.kind === "choice")
      define(call.result);
  }
}

/** The keys, as `resultsOfRound` has them. */
export function unlikeInFirstRound(recorder: Recorder, call: LoopCall): string[] {
  const [first, last] = [call.rounds[0], call.rounds[call.rounds.length - 1]];
  if ([...last.previous.keys()].every((path) => call.initial.has(path))) return [];
  const terms = new Terms(recorder);
  for (const round of [first, last]) terms.readRound(call, round);
  const firsts = resultsOfRound(first);
  return [...resultsOfRound(last)].flatMap(([key, x]) =>
    terms.of(x) === terms.of(firsts.get(key)) ? [] : key,
  );
}
