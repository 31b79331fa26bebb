import { nn } from "../build";
import type { Expression, FlatProgram, Member } from "../program";
import { calledName } from "../walk";
import { Code, itemsOf } from "./code";
import { numberOf } from "./patterns";
import { constructorOf } from "./rule";

/** Generated dicts work out Glorot's limits for each shape. As a rule, they follow a change of size. */
export function recogniseInitialisers<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const code = new Code(flat);
  const assembled = new Set(flat.assembled);
  const members = flat.members.map((member) => {
    const { value, variable } = member;
    const options = value.kind === "new" ? value.args.at(-1) : undefined;
    if (value.kind !== "new" || options?.kind !== "record" || !assembled.has(variable))
      return member;
    const shapes = shapesOf(member, code);
    const given = new Map(options.entries);
    // A cell's matrix on its state starts as that on its input does, unless it has its own option.
    const isUsual = Object.entries(shapes).every(([key, shape]) =>
      isGlorot(given.get(key) ?? given.get("weightInit"), shape),
    );
    if (!isUsual) return member;
    const entries = options.entries.flatMap(([key, setting]) => {
      if (!(key in shapes)) return [[key, setting] as const];
      return key === "initial" ? [[key, nn("init.Glorot")] as const] : [];
    });
    const args = [...value.args.slice(0, -1), ...(entries[0] ? [{ ...options, entries }] : [])];
    return { ...member, value: { ...value, args } };
  });
  return { ...flat, members };
}

/** The shape that each of a member's initialisers draws, by the option's name. */
function shapesOf(member: Member, code: Code): Record<string, readonly number[]> {
  const { operands, options } = constructorOf(member);
  const sizes = operands.flatMap(itemsOf).map((dim) => code.sizeOf(dim) ?? NaN);
  const [inputs, outputs] = sizes;
  switch (calledName(member.value)) {
    case "Parameter":
      return { initial: sizes };
    case "Linear":
    case "Embedding":
      return { weightInit: sizes };
    case "LSTM":
    case "ZoneoutLSTM": {
      if (options.cellDim) return {};
      if (options.jointInit) return { weightInit: [inputs + outputs, 4 * outputs] };
      return { weightInit: [inputs, 4 * outputs], recWeightInit: [outputs, 4 * outputs] };
    }
    case "Conv": {
      const { groups, filterSize } = options;
      const isDepthwise = groups?.kind === "property";
      const perGroup = isDepthwise ? 1 : inputs / (groups ? numberOf(groups) : 1);
      return { weightInit: [...itemsOf(filterSize).map(numberOf), perGroup, outputs] };
    }
    default:
      return {};
  }
}

function isGlorot(initial: Expression | undefined, shape: readonly number[]): boolean {
  const [range] = initial?.kind === "call" ? initial.args : [];
  if (calledName(initial) !== "init.uniform" || range?.kind !== "record") return false;
  const { min, max } = Object.fromEntries(range.entries);
  const field = shape.slice(0, -2).reduce((count, size) => count * size, 1);
  const fans = field * ((shape.at(-2) ?? shape.at(-1) ?? 1) + (shape.at(-1) ?? 1));
  const limit = Math.fround(Math.sqrt(6 / fans));
  return Math.fround(numberOf(max)) === limit && Math.fround(numberOf(min)) === -limit;
}
