/** The two kinds of `for`: over the steps of a loop, and over a stack of blocks. */
import type { Expression, LoopState, LoopStatement, Repeat } from "../../program/program";
import type { Statement, Variable } from "../../program/program";
import { targets, uses, variableOf, visit } from "../../program/walk";
import type { BeamOrder } from "./beam-order";
import { partsOf } from "./catalog";
import type { ExpressionPrinter } from "./expression-printer";
import type { Hazard } from "./hazards";
import { atom, callOf, type Code } from "./syntax";

/** What they need of the printer of their method. */
export interface BodyPrinter extends ExpressionPrinter {
  readonly order: BeamOrder;
  readonly useCounts: ReadonlyMap<Variable, number>;
  freeName(wish: string): string;
  value(source: Expression): Code;
  pattern(bound: readonly Variable[], isTuple: boolean): string | undefined;
  lines(origin: object, print: () => string[]): string[];
  statements(body: readonly Statement[]): string[];
  nested(print: () => string[]): string[];
}

function stateName({ loop, state }: LoopStatement, printer: BodyPrinter): string {
  if (state.length !== 1) return loop.name === "loop" ? "prev" : `${loop.name}_prev`;
  const [{ previous }] = state;
  return printer.freeName(previous.type === "record" ? "state" : `prev_${previous.name}`);
}

/** What the steps read from outside, if any of that may have a beam, which must then follow theirs. */
function valuesOfEarlierSearch(statement: LoopStatement): Variable[] {
  const hazard: Hazard = "continuesSearch";
  if (!partsOf(statement).some((part) => part.kind === "call" && part.marks?.includes(hazard)))
    return [];
  const own = new Set<Variable>();
  visit(statement, { bind: (variable) => (own.add(variable), variable) });
  const { body, state, stack } = statement;
  const read = [...body, ...state.map(({ next }) => next), ...stack.map(({ value }) => value)];
  const mayHaveBeam = ({ type, role }: Variable): boolean =>
    type === "tensor" || type === "record" || (type === "dim" && role === "time");
  return [...new Set(read.flatMap(uses))].filter((used) => !own.has(used) && mayHaveBeam(used));
}

export function loopLines(statement: LoopStatement, printer: BodyPrinter): string[] {
  const { options, state, body, stack, axis } = statement;
  const { order, useCounts, spellings } = printer;
  const [loop, prev] = [statement.loop.name!, stateName(statement, printer)];
  // One value is carried as it is, and several as attributes.
  const isWhole = state.length === 1;
  const parts = (value: (each: LoopState) => Expression): string[] =>
    state.map(
      (each) => (isWhole ? "" : `${each.previous.name}=`) + printer.value(value(each)).text,
    );
  const callee: Expression = { kind: "library", name: "Loop" };
  const made = printer.print({ kind: "new", callee, args: [options] });
  const start = callOf(
    `${loop}.run`,
    parts(({ initial }) => initial),
  );
  for (const { previous, last } of state) {
    const part = isWhole ? "" : `.${previous.name}`;
    spellings.set(previous, atom(prev + part));
    if (last) spellings.set(last, atom(`${loop}.last${part}`));
  }
  if (order.chooses(statement)) order.beginLoop(state.map(({ previous }) => previous));
  const stacked = stack.filter(({ target }) => useCounts.has(target));
  const hand = (method: string, values: () => string[]): string[] =>
    printer.lines({}, () => [callOf(`${loop}.${method}`, values()).text]);
  const frames = (): string[] => stacked.map(({ value }) => printer.value(value).text);
  const outer = valuesOfEarlierSearch(statement).map(
    (each) => [each, printer.variable(each)] as const,
  );
  const following = outer.map(([each, before]) => {
    spellings.set(each, atom(printer.freeName(`chosen_${each.name}`)));
    return `${printer.variable(each).text} = support.follow(${before.text}, ${loop}.beam)`;
  });
  if (outer.length > 0) order.enter(outer.map(([each]) => each));
  const steps = printer.nested(() => [
    ...following,
    ...printer.statements(body),
    ...(state.length > 0 ? hand("carry", () => parts(({ next }) => next)) : []),
    ...(stacked.length > 0 ? hand("stack", frames) : []),
  ]);
  for (const [each, before] of outer) spellings.set(each, before);
  order.made(statement, targets(statement));
  const axisUses = useCounts.get(axis) ?? 0;
  if (axisUses === 1) spellings.set(axis, atom(`${loop}.out_dim`));
  const isRead = state.some(({ previous }) => useCounts.has(previous));
  const sequences = stacked.map(({ target }) => target);
  return [
    `${loop} = ${made.text}`,
    `for ${isRead ? prev : "_"} in ${start.text}:`,
    ...steps,
    ...(stacked.length > 0 ? [`${printer.pattern(sequences, true)} = ${loop}.stacked`] : []),
    ...(axisUses > 1 ? [`${axis.name} = ${loop}.out_dim`] : []),
  ];
}

/** One assignment of all the pairs. */
function together(pairs: readonly (readonly string[])[]): string[] {
  const side = (at: number): string => pairs.map((pair) => pair[at]).join(", ");
  return pairs.length > 0 ? [`${side(0)} = ${side(1)}`] : [];
}

/** Whether a statement can write straight to the carried variable: nothing reads that later. */
function isAssignedDirectly(repeat: Repeat, { current, next }: Repeat["carried"][number]): boolean {
  const { body, carried, collected } = repeat;
  const made = variableOf(next)!;
  const at = body.findIndex((each) => each.kind === "assign" && targets(each).includes(made));
  const ending = [...carried.map((each) => each.next), ...collected.map(({ value }) => value)];
  const isFirst = carried.find((each) => variableOf(each.next) === made)?.current === current;
  return at >= 0 && isFirst && ![...body.slice(at + 1), ...ending].flatMap(uses).includes(current);
}

export function repeatLines(repeat: Repeat, printer: BodyPrinter): string[] {
  const { over, item, index, carried, body, collected } = repeat;
  const text = (value: Expression): string => printer.print(value).text;
  const starts = [
    ...carried.map(({ current, initial }) => [current.name!, printer.value(initial).text]),
    ...collected.map(({ target }) => [target.name!, "[]"]),
  ].filter(([name, value]) => name !== value);
  for (const { current, initial } of carried) printer.order.made(initial, [current]);
  const direct = carried.filter((each) => isAssignedDirectly(repeat, each));
  for (const { current, next } of direct)
    printer.spellings.set(variableOf(next)!, atom(current.name!));
  const waiting = carried.filter((each) => !direct.includes(each));
  const [first] = body;
  // A block's own entry of a list needs no name if it is only passed on.
  const entry =
    first?.kind === "assign" && first.value.kind === "element" && !first.value.fallback
      ? first
      : undefined;
  const isPassed = entry && printer.useCounts.get(targets(entry)[0]) === 1;
  if (isPassed) printer.spellings.set(targets(entry)[0], printer.print(entry.value));
  const lines = printer.nested(() => [
    ...printer.statements(body.slice(isPassed ? 1 : 0)),
    ...collected.map(({ target, value }) => `${target.name}.append(${text(value)})`),
    ...together(waiting.map(({ current, next }) => [current.name!, text(next)])),
  ]);
  printer.order.made(repeat, targets(repeat));
  const i = printer.useCounts.has(index) ? index.name : "_";
  const items =
    i === "_"
      ? `${item?.name} in ${text(over)}`
      : `${i}, ${item?.name} in enumerate(${text(over)})`;
  const isShort = starts.flat().join().length <= 48;
  const opening = isShort ? together(starts) : starts.flatMap((one) => together([one]));
  return [...opening, `for ${item ? items : `${i} in range(${text(over)})`}:`, ...lines];
}
