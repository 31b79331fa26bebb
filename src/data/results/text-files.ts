// Results as lines of text, and as the Python dict that RETURNN's search writes.
import { elementCount, type HostArray } from "../../weights/host-array";
import { floatLiteral, stringLiteral } from "../text/python-literal";
import type { Output } from "./output";
import type { Reading } from "./reading";

function arrayLiteral({ dtype, shape, values }: HostArray): string {
  const nested = (axis: number, start: number): string => {
    if (axis === shape.length)
      return dtype === "float32" ? floatLiteral(values[start]) : String(values[start]);
    const stride = elementCount(shape.slice(axis + 1));
    const items = Array.from({ length: shape[axis] }, (_, i) =>
      nested(axis + 1, start + i * stride),
    );
    return `[${items.join(", ")}]`;
  };
  return nested(0, 0);
}

/** With a beam, the list of `(score, hypothesis)`. */
export function outputLiteral({ hypotheses, scores }: Output, reading: Reading): string {
  const literal = (array: HostArray): string =>
    reading.isLabels(array) ? stringLiteral(reading.spelled(array)) : arrayLiteral(array);
  if (!scores) return literal(hypotheses[0]);
  const pairs = hypotheses.map(
    (array, at) => `(${floatLiteral(scores[at])}, ${literal(array)}),\n`,
  );
  return `[\n${pairs.join("")}]`;
}

/** Of several outputs, a dict by name. */
export function entryLiteral(literals: ReadonlyMap<string, string>): string {
  if (literals.size === 1) return [...literals.values()][0];
  const items = [...literals.keys()]
    .sort()
    .map((key) => `${stringLiteral(key)}: ${literals.get(key)}`);
  return items.join("").length >= 40 ? `{\n${items.join(",\n")},\n}` : `{${items.join(", ")}}`;
}

/** Each sequence's tag with its text, which one that failed lacks. */
type Entries = Iterable<readonly [string, string | undefined]>;

export function* searchFile(entries: Entries): Generator<Buffer> {
  yield Buffer.from("{\n");
  for (const [tag, literal] of entries)
    if (literal !== undefined) yield Buffer.from(`${stringLiteral(tag)}: ${literal},\n`);
  yield Buffer.from("}\n");
}

/** A sequence that failed keeps its line, so that the others stay in theirs. */
export function* textFile(entries: Entries): Generator<Buffer> {
  for (const [, text = ""] of entries) yield Buffer.from(`${text.replace(/[\r\n]/g, " ")}\n`);
}
