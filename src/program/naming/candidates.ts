import type { Member, Variable } from "../program";
import type { CalledName } from "../vocabulary";
import { calledName } from "../walk";
import { isNumber, lastWords, pathWords, wordsOf } from "../words";

/** Names for a variable, best first. `operation` is the function that made it. */
export function candidatesFor(variable: Variable, operation?: string): string[][] {
  const path = pathWords(variable.hint);
  const own = path[path.length - 1].filter(
    (word, at, all) => word !== all[at - 1] || isNumber(word),
  );
  const role = wordsOf(variable.role ?? "").filter((each) => !own.includes(each));
  const plain = [...own, ...role];
  const base = plain.length > 0 ? plain : [variable.type === "tensor" ? "value" : "layer"];
  const made = wordsOf(operation === "forward" ? "" : (operation ?? ""));
  const kind = { tensor: "out", member: "layer", function: "fn" }[variable.type as string];
  const extended = (before: string[], after: string[]): string[] => [
    ...before.filter((word) => !base.includes(word)),
    ...base,
    ...after.filter((word) => !base.includes(word)),
  ];
  const candidates = [
    base,
    [...(path.at(-2) ?? []), ...base],
    extended([], variable.type === "tensor" ? made : []),
    extended([], kind ? [kind] : []),
    [...path.slice(-4, -1).flat(), ...base],
  ];
  const dimSuffix = operation && role.length === 0 ? "axis" : "dim";
  const suffix = { dim: dimSuffix, state: "state" }[variable.type as string];
  if (!suffix || variable.list) return candidates;
  const says = (words: string[]): boolean =>
    [suffix, "dim", "axis"].includes(words[words.length - 1]);
  return candidates.map((words) => (says(words) ? words : [...words, suffix]));
}

/**
 * A long name loses its start, up to its block's number, or all but that start if it has a role.
 * A tensor whose name is still too long keeps its last three words.
 */
export function shortened(variable: Variable): Variable[] {
  const words = lastWords(variable.hint);
  const role = variable.role ?? "";
  const end = words.findIndex(isNumber) + 1;
  if (words.join("").length + role.length < 18) return [];
  const [start, rest] = [words.slice(0, end), words.slice(end)];
  if (role && variable.type === "dim" && words.length === 1) return [{ ...variable, hint: "out" }];
  if (role) return [{ ...variable, hint: [words[0], ...start.slice(-1)].join("_") }];
  const isTelling = start.join("").length >= 10 && rest.length > 0 && !isNumber(rest[0]);
  const ending = words.slice(-3);
  const isUnwieldy = variable.type === "tensor" && (isTelling ? rest : words).join("").length >= 22;
  const names = [isUnwieldy && !isNumber(ending[0]) && ending, isTelling && rest];
  return names.flatMap((name) => (name ? { ...variable, hint: name.join("_") } : []));
}

/** A layer's second module says what it is. */
export function memberNames({ variable, value }: Member): string[][] {
  const [best, ...others] = candidatesFor(variable);
  const typed = [...best, ...wordsOf(calledName(value) ?? "layer").slice(-1)];
  return [...shortened(variable).map((short) => candidatesFor(short)[0]), best, typed, ...others];
}

const outcomes = new Map(
  Object.entries({
    sum: ["add"],
    difference: ["sub", "squaredDifference"],
    product: ["mul", "dot"],
    ratio: ["div"],
    mask: ["eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not"],
    selected: ["where"],
    joined: ["concat", "concatFeatures"],
    squeezed: ["squeeze"],
    expanded: ["expandDim"],
    merged: ["mergeDims"],
    split: ["splitDims"],
    reduced: ["reduce"],
    gathered: ["gather"],
    shifted: ["shift", "shiftRight"],
    dropped: ["dropout"],
    out: ["forward"],
  } satisfies Record<string, CalledName[]>).flatMap(([word, names]) =>
    names.map((name): [string, string] => [name, word]),
  ),
);

/** A word for what a function or a module's class gives. */
export function outcomeOf(maker = "forward"): string {
  return outcomes.get(maker) ?? wordsOf(maker).at(-1)!;
}
