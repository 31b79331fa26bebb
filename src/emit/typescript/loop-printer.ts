import type { Expression, LoopStatement, Variable } from "../../program/program";
import type { CodePrinter } from "./code-printer";
import { entry, tuplePattern } from "./text";

/** An `nn.Loop` and its run. */
export function loopLines(
  printer: CodePrinter,
  { loop, options, state, body, stack, axis }: LoopStatement,
): string[] {
  const name = printer.name(loop);
  const [prev, last, first] =
    name === "loop"
      ? ["prev", "last", "initial"]
      : [`${name}Prev`, `${name}Last`, `${name}Initial`];
  const record = (entries: (readonly [Variable, Expression])[]): string =>
    `{ ${entries.map(([key, value]) => entry(key.name!, printer.expression(value))).join(", ")} }`;
  const isOneRecord = state.length === 1 && state[0].previous.type === "record";
  const stateOf = (part: "initial" | "next"): string =>
    isOneRecord
      ? printer.expression(state[0][part])
      : record(state.map((each) => [each.previous, each[part]]));
  for (const each of state) {
    const key = isOneRecord ? "" : `.${each.previous.name}`;
    printer.spellings.set(each.previous, prev + key);
    if (each.last) printer.spellings.set(each.last, last + key);
  }
  const stacked = stack.filter(({ target }) => printer.isUsed(target));
  const unpacked =
    stacked.length > 0 ? `{ ${stacked.map(({ target }) => target.name).join(", ")} }` : "";
  const otherResults = [
    printer.isUsed(axis) ? printer.name(axis) : "",
    state.some((each) => each.last && printer.isUsed(each.last)) ? last : "",
  ];
  const initial = stateOf("initial");
  const parameter = state.some((each) => printer.isUsed(each.previous)) ? prev : "";
  const steps = printer.nested(body);
  const next = stateOf("next");
  const frames = record(stacked.map(({ target, value }) => [target, value]));
  const head = (result: string, start: string): string => {
    const pattern = tuplePattern([result, ...otherResults]);
    return `${pattern && `const ${pattern} = `}${name}.run(${start}, (${parameter}) => {`;
  };
  // A head that is too long for its line would push the whole body to the right.
  const start = state.length === 0 || printer.fits(head(unpacked, initial)) ? initial : first;
  const result =
    !unpacked || printer.fits(head(unpacked, start)) ? unpacked : printer.freeName("stacked");
  return [
    `const ${name} = new nn.Loop(${printer.expression(options)});`,
    ...(start === initial ? [] : [`const ${first} = ${initial};`]),
    head(result, start),
    ...steps,
    `return { state: ${next}, stack: ${frames} };`,
    "});",
    ...(result === unpacked ? [] : [`const ${unpacked} = ${result};`]),
  ];
}
