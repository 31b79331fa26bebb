// Reads a pickled dict from strings to integers. Nothing in the file is run.
import { InputError } from "../../support/problems";
import { parseLiteral, unescapeString } from "./python-literal";

export function readPickledDict(bytes: Buffer, file: string): Map<unknown, unknown> {
  const refuse = (): never => {
    throw new InputError({
      position: { file },
      message: "this is not a pickled dict from labels to indices.",
    });
  };
  let at = 0;
  const take = (count: number): Buffer =>
    at + count > bytes.length ? refuse() : bytes.subarray(at, (at += count));
  const unsigned = (width: number): number => take(width).readUIntLE(0, width);
  const line = (): string =>
    take(Math.max(0, bytes.indexOf("\n", at) - at) + 1)
      .toString("latin1")
      .trimEnd();
  const [stack, marks, memo] = [[] as unknown[], [] as number[], new Map<number, unknown>()];
  const text = (width: number): number => stack.push(take(unsigned(width)).toString());
  const remember = (key: number): unknown => memo.set(key, stack.at(-1));
  const setItems = (from: number): void => {
    const [items, dict] = [stack.splice(from), stack.at(-1)];
    if (!(dict instanceof Map)) return refuse();
    for (let i = 0; i < items.length; i += 2) dict.set(items[i], items[i + 1]);
  };
  const opcodes: Record<string, (() => unknown) | undefined> = {
    "\x80": () => take(1),
    "\x95": () => take(8),
    "(": () => marks.push(stack.length),
    "}": () => stack.push(new Map()),
    d: () => stack.splice(marks.pop() ?? refuse(), Infinity, new Map()),
    s: () => setItems(-2),
    u: () => setItems(marks.pop() ?? refuse()),
    K: () => stack.push(unsigned(1)),
    M: () => stack.push(unsigned(2)),
    J: () => stack.push(take(4).readInt32LE()),
    I: () => stack.push(parseInt(line())),
    L: () => stack.push(parseInt(line())),
    "\x8c": () => text(1),
    U: () => text(1),
    X: () => text(4),
    T: () => text(4),
    V: () => stack.push(unescapeString(line())),
    // Python 2's strings are bytes.
    S: () => stack.push(Buffer.from(String(parseLiteral(line(), file)), "latin1").toString()),
    "\x94": () => remember(memo.size),
    p: () => remember(Number(line())),
    q: () => remember(unsigned(1)),
    r: () => remember(unsigned(4)),
  };
  for (let code; (code = take(1).toString("latin1")) !== ".";) (opcodes[code] ?? refuse)();
  return stack[0] instanceof Map ? stack[0] : refuse();
}
