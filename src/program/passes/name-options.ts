import { groupBy } from "../collections";
import { findDimRoles } from "../naming/dim-roles";
import type { Variable } from "../program";
import { type Revise, revising } from "../revise";
import type { Definition, Draft } from "../shaped";
import type { ByName } from "../vocabulary";
import { calledName, uses, variableOf } from "../walk";
import { lastWords, pathWords, withoutNumbers, wordsOf } from "../words";

const fillers = new Set(["mod", "module", "block", "layer", "raw"]);

/** Finds for each size and setting a short name that tells it from the others. */
export function nameOptions<Source>(draft: Draft<Source>): Draft<Source> {
  return revising(draft, reviseHints);
}

function reviseHints(draft: Draft, revise: Revise): void {
  const own = [...draft.constants.filter(({ exported }) => !exported), ...draft.options].filter(
    ({ variable, value }) => variableOf(value) !== variable,
  );
  const roles = findDimRoles(draft);
  shortenOnlyStack(draft, revise);
  const inputs = draft.constants.flatMap(({ variable, exported }) =>
    exported ? [[...lastWords(variable.hint), ...wordsOf(variable.role ?? "")].join("_")] : [],
  );
  const taken = new Set(["input", "time", ...inputs].map((name) => `dim ${name}`));
  settle(
    own.map(({ variable }) => [variable, namesFor(variable, roles.get(variable))]),
    taken,
    revise,
  );
  settle(
    draft.derived.map((dim) => [dim.variable, derivedNames(dim)]),
    taken,
    revise,
  );
}

/** With one stack in the model, `blocks` is clear enough. */
function shortenOnlyStack({ classes, model, options }: Draft, revise: Revise): void {
  const [list, ...others] = [...classes, model].flatMap(({ members }) =>
    members.filter(({ itemClass }) => itemClass),
  );
  if (!list || others.length > 0 || list.variable.hint.length <= "lstm_blocks".length) return;
  const name = lastWords(list.variable.hint).join("_");
  const short = name.slice(name.lastIndexOf("_") + 1);
  revise(list.variable, { hint: short });
  for (const { variable } of options) {
    if (variable.hint.endsWith(`num_${name}`)) revise(variable, { hint: `num_${short}` });
  }
}

/** Gives rivals for a name their next names, until each has its own. */
function settle(
  wishes: (readonly [Variable, string[][]])[],
  taken: Set<string>,
  revise: Revise,
): void {
  const spell = ({ type }: Variable, words: string[]): string => `${type} ${words.join("_")}`;
  for (let round = 0; wishes.length > 0; round++) {
    const wanted = ([, names]: (typeof wishes)[0]): string[] => names[round] ?? names[0];
    const rivals = groupBy(wishes, (wish) => spell(wish[0], wanted(wish)));
    wishes = wishes.filter((wish) => {
      const [variable, names] = wish;
      const name = spell(variable, wanted(wish));
      if (round < names.length && (taken.has(name) || rivals.get(name)!.length > 1)) return true;
      taken.add(name);
      revise(variable, { hint: wanted(wish).join("_"), role: undefined });
      return false;
    });
  }
}

/** Names from short to long. */
function namesFor(variable: Variable, part?: string): string[][] {
  const parents = pathWords(variable.hint).slice(0, -1);
  const parent = withoutNumbers(parents.at(-1) ?? []).map((word) =>
    word.replace(/^output$/, "decoder"),
  );
  const own = lastWords(variable.hint);
  const words = own.length > 0 ? own : ["layer"];
  if (variable.type !== "dim") {
    const counts = words[0] === "num" ? 1 : 0;
    const qualified = (by: string[]): string[] => words.toSpliced(counts, 0, ...by);
    return [words, qualified(parent.slice(-2)), qualified(parents.flat())];
  }
  const role = wordsOf(variable.role ?? "");
  let distinct = [
    ...new Set(withoutNumbers([...lastWords(variable.sharedHint ?? variable.hint), ...role])),
  ];
  const telling = distinct.filter((word) => !fillers.has(word));
  if (telling.length > 0) distinct = telling;

  const short = part ? [part] : distinct.slice(distinct.slice(-3).join("").length > 12 ? -2 : -3);
  const prefixed = [1, 2, 3]
    .filter((count) => words.slice(0, count).join("").length > 1)
    .map((count) => {
      const start = words.slice(0, count);
      return [...start, ...short.filter((word) => !start.includes(word))];
    });
  const shortest =
    short.join("").length > 1 || (words.length === 1 && short.length > 0)
      ? [short, [...short, "out"]]
      : variable.sharedHint
        ? [["hidden"]]
        : [];
  const full = [...words, ...role];
  const placed = parent.length > 0 && short.length > 0 ? [[...parent, ...short]] : [];
  return [...shortest, ...placed, ...prefixed, full, [...parents.flat(), ...full]];
}

function derivedNames({ variable, value }: Definition): string[][] {
  const parts = uses(value);
  const names = namesFor(variable);
  const factor = value.kind === "call" && calledName(value) === "mul" ? value.args[0] : undefined;
  const isSum = calledName(value) === "add";
  const isDouble = isSum
    ? parts.length === 2 && parts[0] === parts[1]
    : factor?.kind === "literal" && factor.value === 2;
  if (isDouble && parts.length > 0) return [["double", ...lastWords(parts[0].hint)], ...names];
  const endings: ByName<string> = { div: "part", mul: "merged" };
  const called = calledName(value);
  const ending = called && endings[called];
  if (ending) return [names[0], ...names.map((name) => [...name, ending])];
  return isSum
    ? names.map((name) => [
        ...name.filter((word) => word !== "in"),
        name.includes("in") ? "input" : "in",
      ])
    : names;
}
