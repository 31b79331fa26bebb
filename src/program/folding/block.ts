import type { Member, Statement, Variable } from "../program";
import { type Code, countUses, type Leaf, type Place, uses, usesInOrder, visit } from "../walk";
import { commonPrefixLength, lastWords, parentPath, stemOf, wordsOf } from "../words";
import { mayVary } from "./shapes";
import type { Workspace } from "./workspace";

export interface Slot {
  readonly leaf: Leaf;
  readonly place: Place;
  readonly within: Statement | Member;
}

/** Statements that may become one use of a class, with the members that only they use. */
export interface Block<Source = unknown> {
  readonly statements: readonly Statement[];
  readonly members: readonly Member<Source>[];
  /** The members' variables, then those that the code defines. */
  readonly defined: readonly Variable[];
  /** Every leaf of the members and the statements. */
  readonly slots: readonly Slot[];
  /** For each slot, the position in `defined` of what it refers to; -1 if that is elsewhere. */
  readonly wiring: readonly number[];
  readonly useCounts: ReadonlyMap<Variable, number>;
  /** Equal for blocks that one class can stand for. */
  readonly signature: string;
  /** The words that its layers' names share. */
  readonly stem: readonly string[];
  /** Stands for a layer's path once the block is a single statement. */
  readonly path: string;
  /** Its first and last layer. */
  readonly layers: readonly string[];
}

/** With `copies`, the members are its own if only that many such blocks use them. */
export function readBlock<Source>(
  workspace: Workspace<Source>,
  statements: readonly Statement[],
  copies = 1,
): Block<Source> {
  const useCounts = countUses(statements);
  for (const [used, count] of useCounts)
    if (workspace.members.has(used)) useCounts.set(used, count * copies);
  const members: Member<Source>[] = [];
  for (const member of workspace.withReferred(usesInOrder(statements)).reverse()) {
    if (useCounts.get(member.variable) !== workspace.useCount(member.variable)) continue;
    members.push(member);
    for (const used of uses(member)) useCounts.set(used, (useCounts.get(used) ?? 0) + 1);
  }
  members.reverse();

  const defined = members.map(({ variable }) => variable);
  const slots: Slot[] = [];
  for (const within of [...members, ...statements]) {
    visit(within, {
      leaf: (leaf, place) => (slots.push({ leaf, place, within }), leaf),
      bind: (variable) => (defined.push(variable), variable),
    });
  }
  const positions = new Map(defined.map((variable, at) => [variable, at]));
  const wiring = slots.map(({ leaf, place }) =>
    leaf.kind === "variable" && mayVary(leaf, place) ? (positions.get(leaf.variable) ?? -1) : -1,
  );
  const { shapes } = workspace;
  const outsiders = slots.flatMap(({ leaf }, at) => {
    const member =
      leaf.kind === "variable" && wiring[at] < 0 && workspace.members.get(leaf.variable);
    return member ? [shapes.ofMember(member)] : [];
  });
  const signature = [
    statements.map((statement) => shapes.of(statement)),
    members.map((member) => shapes.ofMember(member)),
    outsiders,
    wiring,
  ].join("|");
  const naming = nameBlock(workspace, statements, members);
  return { statements, members, defined, slots, wiring, useCounts, signature, ...naming };
}

function nameBlock(
  workspace: Workspace,
  statements: readonly Statement[],
  members: readonly Member[],
): Pick<Block, "stem" | "path" | "layers"> {
  const layersOf = (codes: readonly (Code & { layer?: string })[]): string[] =>
    codes.flatMap(({ layer }) => layer ?? []);
  const all = layersOf([...members, ...members, ...statements]);
  const stem = stemOf(all.map(lastWords));
  const main =
    members.length > 0
      ? members.flatMap(({ variable, layer }) => workspace.covered.get(variable) ?? layer ?? [])
      : layersOf(statements);
  const layers = [...new Set([main[0] ?? "", main.at(-1) ?? ""])];
  const prefixed = all.find((layer) => commonPrefixLength(lastWords(layer), stem) === stem.length);
  const parent = parentPath(all[0] ?? "");
  if (stem.length === 0) return { stem, path: all[0] ?? "", layers };
  if (prefixed === undefined)
    return { stem, path: `${parent && `${parent}/`}${stem.join("_")}`, layers };
  return { stem, path: spelledPrefix(prefixed, stem), layers };
}

/** The start of a layer's path, up to the end of the stem as the user spelled it. */
function spelledPrefix(layer: string, stem: readonly string[]): string {
  const start = layer.lastIndexOf("/") + 1;
  const wanted = stem.join(" ");
  for (let end = start + 1; end < Math.min(layer.length, start + 200); end++) {
    if (wordsOf(layer.slice(start, end)).join(" ") === wanted) return layer.slice(0, end);
  }
  return layer;
}
