/** Tells when a net's own arithmetic on lengths gives those of a dim that it has pooled or strided. */
import type { Expression } from "../program";
import { calledName, targets, variableOf } from "../walk";
import { callOf, type Code, itemsOf } from "./code";
import { numberOf } from "./patterns";
import { constructorOf } from "./rule";

/** `ceil((base + offset) / divisor)` for each sequence. */
interface Lengths {
  readonly base: Expression;
  readonly offset: number;
  readonly divisor: number;
}

const longer = (lengths: Lengths, by: number): Lengths => ({
  ...lengths,
  offset: lengths.offset + by * lengths.divisor,
});
const divided = (lengths: Lengths, by: number): Lengths => ({
  ...lengths,
  divisor: by > 0 ? lengths.divisor * by : NaN,
});

export function holdsLengthsOf(tensor: Expression, dim: Expression, code: Code): boolean {
  const [given, wanted] = [inTensor(tensor, code), ofDim(dim, code)];
  return (
    given?.offset === wanted.offset &&
    given.divisor === wanted.divisor &&
    code.areSame(given.base, wanted.base)
  );
}

function inTensor(tensor: Expression, code: Code): Lengths | undefined {
  const { name, operands } = callOf(tensor, code);
  const [first, second] = operands;
  if (name === "length") return ofDim(first, code);
  if (name === "add" || name === "sub") {
    const inner = inTensor(first, code);
    return inner && longer(inner, (name === "add" ? 1 : -1) * plainNumber(second, code));
  }
  // Rounding up is written as -(-x // n).
  const quotient = name === "neg" ? callOf(first, code) : undefined;
  const negated = quotient?.name === "floorDiv" ? callOf(quotient.operands[0], code) : undefined;
  const inner = negated?.name === "neg" ? inTensor(negated.operands[0], code) : undefined;
  return inner && divided(inner, plainNumber(quotient!.operands[1], code));
}

function plainNumber(value: Expression, code: Code): number {
  const { name, operands } = callOf(value, code);
  return numberOf(name === "constant" ? operands[0] : value);
}

function ofDim(dim: Expression, code: Code): Lengths {
  const own = { base: dim, offset: 0, divisor: 1 };
  const maker = code.makerOf(dim);
  if (!maker) return own;
  const { name, operands, options: given } = callOf(maker.value, code);
  const module = name === "forward" ? code.members.get(variableOf(operands[0])) : undefined;
  const isConv = calledName(module?.value) === "Conv";
  if (name !== "pool" && !isConv) return own;
  const options = module ? constructorOf(module).options : given;
  const at = targets(maker).indexOf(variableOf(dim)!) - 1;
  const along = (setting: Expression | undefined): number =>
    setting ? numberOf(setting.kind === "list" ? setting.items[at] : setting) : 1;
  const padding = options.padding?.kind === "literal" ? options.padding.value : undefined;
  const from = itemsOf(given.axis).at(at);
  if (!from || options.padToPower || (padding !== "same" && padding !== "valid")) return own;
  const reach = (along(options.filterSize ?? options.size) - 1) * along(options.dilation);
  const shortened = longer(ofDim(from, code), padding === "valid" ? -reach : 0);
  return divided(shortened, along(options.strides ?? options.size));
}
