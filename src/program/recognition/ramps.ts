/** Works out sizes and positions that follow from the padded length of one axis. */
import type { Expression } from "../program";
import { isOneOf } from "../walk";
import { type Call, callOf, type Code } from "./code";
import { holdsLengthsOf } from "./lengths";
import { numberOf } from "./patterns";

/** A multiple of the axis's size, plus a number. NaN where it is something else. */
export type Amount = readonly [perFrame: number, offset: number];

/** Whole numbers that rise by one along a dim. */
export interface Ramp {
  readonly start: Amount;
  readonly size: Amount;
}

const unknown: Amount = [NaN, NaN];
const plus = (a: Amount, b: Amount, sign = 1): Amount => [a[0] + sign * b[0], a[1] + sign * b[1]];
export const areEqual = (a: Amount, b: Amount): boolean => a[0] === b[0] && a[1] === b[1];

export class Ramps {
  constructor(
    private readonly code: Code,
    private readonly axis: Expression,
  ) {}

  sizeOf(dim: Expression | undefined): Amount {
    if (!dim) return unknown;
    if (dim.kind === "literal") return [0, numberOf(dim)];
    if (this.code.areSame(dim, this.axis)) return [1, 0];
    const { name, operands, options } = callOf(this.code.definitionOf(dim) ?? dim, this.code);
    const [first, second] = operands;
    if (name === "rangeFromLength") return this.largest(first);
    if (name === "concatPadded") return this.sizeOfParts(operands);
    if (name === "add" || name === "sub")
      return plus(this.sizeOf(first), this.sizeOf(second), name === "add" ? 1 : -1);
    if (name === "mul") {
      const [[perFrame, offset], factor] = [this.sizeOf(first), numberOf(second)];
      return [perFrame * factor, offset * factor];
    }
    if (name === "slice" && !options.end && !options.step && numberOf(options.start) >= 0)
      return plus(this.sizeOf(options.axis), [0, numberOf(options.start)], -1);
    if (name !== "pad" || options.axis?.kind === "list") return unknown;
    const margins = [options.left, options.right].map((each) => (each ? numberOf(each) : 0));
    return plus(this.sizeOf(options.axis), [0, margins[0] + margins[1]]);
  }

  rampOf(tensor: Expression | undefined): Ramp | undefined {
    if (!tensor) return undefined;
    const { name, operands, options } = callOf(tensor, this.code);
    const [first, second] = operands;
    if (name === "rangeOverDim") return { start: [0, 0], size: this.sizeOf(first) };
    if (name === "rangeFromLength") return { start: [0, 0], size: this.largest(first) };
    if (name === "setSparseDim" || this.isNumberCast(name, second)) return this.rampOf(first);
    if (name === "fitDim" || name === "replaceDim") {
      const ramp = this.rampOf(first);
      return ramp && areEqual(ramp.size, this.sizeOf(options.to)) ? ramp : undefined;
    }
    if (name === "add" || name === "sub") {
      const isSwapped = name === "add" && !this.rampOf(first);
      const [ramp, shift] = isSwapped ? [this.rampOf(second), first] : [this.rampOf(first), second];
      return (
        ramp && { ...ramp, start: plus(ramp.start, this.scalar(shift), name === "add" ? 1 : -1) }
      );
    }
    if (name !== "concatPadded" || operands.length !== 2) return undefined;
    const [head, tail] = operands.map((part) =>
      part.kind === "list" ? this.rampOf(part.items[0]) : undefined,
    );
    const isSeamless = head && tail && areEqual(plus(head.start, head.size), tail.start);
    return isSeamless ? { start: head.start, size: plus(head.size, tail.size) } : undefined;
  }

  private isNumberCast(name: Call["name"], dtype: Expression | undefined): boolean {
    return name === "cast" && dtype?.kind === "literal" && dtype.value !== "bool";
  }

  private sizeOfParts(parts: readonly Expression[]): Amount {
    return parts
      .map((part) => (part.kind === "list" ? this.sizeOf(part.items[1]) : unknown))
      .reduce((total, size) => plus(total, size));
  }

  /** A tensor with no dims. */
  private scalar(tensor: Expression | undefined): Amount {
    if (!tensor) return unknown;
    if (tensor.kind === "literal") return [0, numberOf(tensor)];
    const { name, operands, options } = callOf(tensor, this.code);
    const [first, second] = operands;
    const { mode, axis } = options;
    if (name === "dimValue") return this.sizeOf(first);
    if (name === "constant" && second?.kind === "list" && !second.items[0])
      return this.scalar(first);
    if (name === "neg") return plus([0, 0], this.scalar(first), -1);
    if (this.isNumberCast(name, second)) return this.scalar(first);
    if (isOneOf(name, "add", "sub"))
      return plus(this.scalar(first), this.scalar(second), name === "add" ? 1 : -1);
    const isOverBatch = axis?.kind === "library" && axis.name === "batchDim";
    const isLargest = name === "reduce" && mode?.kind === "literal" && mode.value === "max";
    return isLargest && isOverBatch ? this.largest(first) : unknown;
  }

  /** The largest entry of a tensor that has one for each sequence, or only one. */
  private largest(tensor: Expression): Amount {
    const { name, operands } = callOf(tensor, this.code);
    const [first, second] = operands;
    if (holdsLengthsOf(tensor, this.axis, this.code)) return [1, 0];
    if (name === "length") return this.sizeOf(first);
    if (name === "sub") return plus(this.largest(first), this.scalar(second), -1);
    if (name === "add") {
      const sum = plus(this.largest(first), this.scalar(second));
      return Number.isNaN(sum[0]) ? plus(this.scalar(first), this.largest(second)) : sum;
    }
    if (name !== "relu") return this.scalar(tensor);
    // With at least one frame, such an amount is never negative.
    const [perFrame, offset] = this.largest(first);
    return perFrame >= 0 && perFrame + offset >= 0 ? [perFrame, offset] : unknown;
  }
}
