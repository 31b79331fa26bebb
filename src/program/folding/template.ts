import { groupBy } from "../collections";
import type { Expression, Member, Statement, Variable } from "../program";
import { type Leaf, reference, type Rewriter, rewriteMember, rewriteStatement } from "../walk";
import { targets, variableOf } from "../walk";
import { commonWords, lastWords, withoutNumbers, withoutStem } from "../words";
import type { Block, Slot } from "./block";
import { mayVary } from "./shapes";
import type { Workspace } from "./workspace";

/** What the blocks get from outside, or differ in. */
export interface Hole {
  readonly variable: Variable;
  /** One for each block. */
  readonly values: readonly Leaf[];
  /** The same where the values are. */
  readonly keys: readonly string[];
  /** It is known when the model is constructed. */
  readonly isStatic: boolean;
  /** Where the first block has it. */
  readonly slots: Slot[];
}

export interface Output {
  readonly variable: Variable;
  readonly values: readonly Variable[];
}

/** The code that equal blocks share. */
export interface Template<Source = unknown> {
  readonly members: readonly Member<Source>[];
  readonly body: readonly Statement[];
  readonly holes: readonly Hole[];
  /** What is used outside its block, in any of the blocks. */
  readonly outputs: readonly Output[];
}

export const varies = ({ keys }: Hole): boolean => keys.some((key) => key !== keys[0]);

/** The blocks must have one signature. Sizes that play the same part in them are merged. */
export function generalise<Source>(
  workspace: Workspace<Source>,
  blocks: readonly Block<Source>[],
): Template<Source> {
  const [first] = blocks;
  const columns = first.slots.map((slot, at) =>
    first.wiring[at] < 0 && mayVary(slot.leaf, slot.place)
      ? blocks.map(({ slots }) => slots[at].leaf)
      : undefined,
  );
  for (const column of columns) {
    workspace.dims.mergeEqual(column?.flatMap((leaf) => variableOf(leaf) ?? []) ?? []);
  }

  const hints = localHints(blocks);
  const fresh = first.defined.map((variable, at): Variable => ({ ...variable, hint: hints[at] }));
  const holes = new Map<string, Hole>();
  const fillings = first.slots.map((slot, at): Expression => {
    const values = columns[at];
    if (!values) return first.wiring[at] < 0 ? slot.leaf : reference(fresh[first.wiring[at]]);
    const keys = values.map((value) => workspace.keyOf(value));
    const variables = values.flatMap((value) => variableOf(value) ?? []);
    const inMember = "weights" in slot.within;
    const isGlobal = (variable: Variable): boolean =>
      workspace.isGlobal(variable) || (inMember && workspace.dims.isDefined(variable));
    if (variables.every(isGlobal) && keys.every((key) => key === keys[0])) return slot.leaf;
    const isStatic = variables.every((each) => isGlobal(each) || each.type === "member");
    const id = `${isStatic} ${keys.join()}`;
    if (!holes.has(id)) {
      const variable = holeVariable(workspace, variables);
      holes.set(id, { variable, values, keys, isStatic, slots: [] });
    }
    holes.get(id)!.slots.push(slot);
    return reference(holes.get(id)!.variable);
  });

  const renamed = new Map(first.defined.map((variable, at) => [variable, fresh[at]]));
  let filled = 0;
  const fill: Rewriter = { leaf: () => fillings[filled++], bind: (old) => renamed.get(old)! };
  const members = first.members.map((member, at) => ({
    ...rewriteMember(member, fill),
    variable: fresh[at],
  }));
  const body = first.statements.map((statement, at) => ({
    ...rewriteStatement(statement, fill),
    comment: blocks.map(({ statements }) => statements[at].comment).find(Boolean),
  }));
  const visible = new Set(first.statements.flatMap(targets));
  const outputs = first.defined.flatMap((variable, at) => {
    const values = blocks.map(({ defined }) => defined[at]);
    const escapes = (value: Variable, block: number): boolean =>
      workspace.useCount(value) > (blocks[block].useCounts.get(value) ?? 0);
    return visible.has(variable) && values.some(escapes) ? [{ variable: fresh[at], values }] : [];
  });
  return { members, body, holes: [...holes.values()], outputs };
}

/** Gives the stacks that stand in the same place in the blocks one depth, if theirs are equal. */
export function mergeDepths(workspace: Workspace, blocks: readonly Block[]): void {
  for (const at of blocks[0].slots.keys()) {
    const variables = blocks.flatMap(({ slots }) => variableOf(slots[at].leaf) ?? []);
    const depths = variables.filter((variable) => workspace.depths.has(variable));
    for (const equal of groupBy(depths, (depth) => workspace.depths.get(depth)).values()) {
      for (const depth of equal) workspace.mergeDepths(equal[0], depth);
    }
  }
}

function holeVariable(workspace: Workspace, values: readonly Variable[]): Variable {
  if (values.length === 0) return { type: "number", hint: "" };
  const [{ type, list, role }] = values;
  const names = values.map(({ hint }) => lastWords(hint));
  const shared = commonWords(names);
  const member = workspace.members.get(values[0]);
  return {
    type,
    list,
    role,
    hint: (withoutNumbers(shared).length > 0 ? shared : withoutNumbers(names[0])).join("_"),
    optional: values.some(({ optional }) => optional),
    instanceOf: member && (member.itemClass ?? classOf(member)),
    isModuleList: member?.itemClass !== undefined,
  };
}

export function classOf({ value, libraryType }: Member): Expression {
  if (value.kind === "new" && !libraryType) return value.callee;
  return { kind: "library", name: libraryType ?? "Parameter" };
}

const ordinals = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth"];

/** Layers that only a number told apart are told apart by their order. */
function localHints(blocks: readonly Block[]): string[] {
  const { defined, members } = blocks[0];
  const hints = defined.map((_, at) => localHint(blocks, at));
  const places = new Map<string, string>();
  for (const rivals of groupBy(members.keys(), (at) => hints[at]).values()) {
    const layers = [...new Set(rivals.map((at) => defined[at].hint))];
    if (layers.length < 2 || layers.length > ordinals.length) continue;
    layers.forEach((layer, place) => places.set(layer, `${ordinals[place]}_`));
  }
  return hints.map((hint, at) => (places.get(defined[at].hint) ?? "") + hint);
}

/** A name without what tells one block from the next. */
function localHint(blocks: readonly Block[], at: number): string {
  const { hint } = blocks[0].defined[at];
  if (blocks[0].stem.length === 0 && blocks.every(({ defined }) => defined[at].hint === hint)) {
    return hint;
  }
  const names = blocks.map(({ defined, stem }) => withoutStem(lastWords(defined[at].hint), stem));
  const shared = commonWords(names);
  return (withoutNumbers(shared).length > 0 ? shared : withoutNumbers(names[0])).join("_");
}
