import { InputError, type Position, type Problem, quote } from "../support/problems";
import { Dict, type Value } from "./values";

/** A file's text, with the notices that parsing it gave. */
export class SourceText {
  readonly notices: Problem[] = [];
  private readonly lineStarts = [0];

  /** `start` is where the text begins, if it is part of a larger file. */
  constructor(
    readonly text: string,
    private readonly start: Position,
  ) {
    for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) {
      this.lineStarts.push(at + 1);
    }
  }

  positionAt(offset: number): Required<Position> {
    let [low, high] = [0, this.lineStarts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.lineStarts[middle] <= offset) low = middle;
      else high = middle - 1;
    }
    const { file, line = 1 } = this.start;
    return { file, line: line + low, column: offset - this.lineStarts[low] + 1 };
  }

  errorAt(offset: number, message: string, hint?: string): InputError {
    return new InputError({ position: this.positionAt(offset), message, hint });
  }

  /** As in Python and JavaScript, a repeated key keeps its first place and its last value. */
  addEntry(dict: Dict, key: string, value: Value, position: Position, isFloat: boolean): void {
    if (dict.has(key)) {
      const isLayer = value instanceof Dict && value.has("class");
      this.notices.push(repeatedKey(key, isLayer, position, dict.positionOf(key)?.line));
    }
    dict.set(key, value);
    dict.keyPositions.set(key, position);
    if (isFloat) dict.floatKeys.add(key);
    else dict.floatKeys.delete(key);
  }
}

export function repeatedKey(
  key: string,
  isLayer: boolean,
  position: Position,
  firstLine?: number,
): Problem {
  return {
    position,
    message: `the ${isLayer ? "layer name" : "key"} ${quote(key)} is repeated; this one replaces the one on line ${firstLine}`,
    hint: "Rename or remove one of them.",
  };
}
