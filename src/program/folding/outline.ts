import type { Assignment, Expression, Variable } from "../program";
import { calledName, hasEffect, isOption, reference, variableOf } from "../walk";
import type { MethodName } from "../vocabulary";
import { lastWords, withoutNumbers, withoutStem } from "../words";
import type { Block } from "./block";
import { describeLayers } from "./class-names";
import { generalise, type Hole, mergeDepths, varies } from "./template";
import type { Workspace } from "./workspace";

const typeOrder: readonly Variable["type"][] = ["tensor", "dim", "target", "loop", "state"];
const byType = (one: { variable: Variable }, other: { variable: Variable }): number =>
  typeOrder.indexOf(one.variable.type) - typeOrder.indexOf(other.variable.type);

/**
 * Makes one class of blocks with one signature, and of each block a member and a call.
 * `names` are what to call the class, best first. Returns the calls.
 */
export function outline<Source>(
  workspace: Workspace<Source>,
  blocks: readonly Block<Source>[],
  names: readonly string[],
): Assignment[] {
  mergeDepths(workspace, blocks);
  const { members, body, holes, outputs: unsorted } = generalise(workspace, blocks);
  const parameters = holes.filter((hole) => hole.isStatic);
  const inputs = holes
    .filter((hole) => !hole.isStatic)
    .sort((one, other) => byType(one, other) || Number(varies(other)) - Number(varies(one)));
  const outputs = unsorted.toSorted(byType);
  for (const hole of parameters) nameParameter(workspace, hole, blocks[0]);
  nameInputs(workspace, inputs, blocks[0]);

  const variable: Variable = { type: "class", hint: names.join("|") };
  const results = outputs.map((output) => reference(output.variable));
  workspace.classes.set(variable, {
    variable,
    was: describeLayers(blocks, workspace.layout.layerListWidth),
    parameters: parameters.map((hole) => hole.variable),
    members,
    inputs: inputs.map((hole) => hole.variable),
    outputs: outputs.map((output) => output.variable),
    body,
    result: results.length === 1 ? results[0] : { kind: "list", items: results },
  });

  return blocks.map((block, at) => {
    const argumentsFor = (wanted: Hole[]): Expression[] => wanted.map(({ values }) => values[at]);
    const instance: Variable = { type: "member", hint: block.path };
    workspace.covered.set(instance, block.layers);
    for (const member of block.members) workspace.members.delete(member.variable);
    workspace.members.set(instance, {
      variable: instance,
      value: { kind: "new", callee: reference(variable), args: argumentsFor(parameters) },
      weights: {},
      parts: block.members.map((member, place) => [members[place].variable, member]),
      layer: block.path,
    });
    const bound = outputs.map(({ values }) => values[at]);
    nameAfterBlock(workspace, bound, block);
    const callee: Expression = {
      kind: "property",
      owner: reference(instance),
      name: "forward" satisfies MethodName,
    };
    const call: Assignment = {
      kind: "assign",
      target: bound.length === 1 ? bound[0] : bound,
      value: { kind: "call", callee, args: argumentsFor(inputs) },
      layer: block.path,
      effect: block.statements.some(hasEffect) || undefined,
    };
    workspace.replace(block.statements, [call]);
    return call;
  });
}

/** From outside, a block's only tensor is best known by the block's name. */
function nameAfterBlock(
  { revise }: Workspace,
  outputs: readonly Variable[],
  { path, stem }: Block,
): void {
  const tensors = outputs.filter(({ type }) => type === "tensor");
  if (tensors.length !== 1 || stem.length === 0) return;
  const own = lastWords(tensors[0].hint);
  if (withoutStem(own, stem).length < own.length) revise(tensors[0], { hint: path });
  if (tensors[0].role === "input") revise(tensors[0], { role: undefined });
}

/** Names a constructor argument after what it is passed as. */
export function nameParameter(workspace: Workspace, hole: Hole, first: Block): void {
  const { variable, values, slots } = hole;
  if (variable.type === "member") return;
  const { place, within } = slots[0];
  const callee = variableOf(place.callee);
  const passedOn = callee && workspace.classes.get(callee)?.parameters[place.position ?? 0];
  const setting = values.map((value) => value.kind === "literal" && value.setting).find(Boolean);
  const operation = place.callee && calledName({ kind: "call", callee: place.callee, args: [] });
  const constructing = slots.find((slot) => "weights" in slot.within && !slot.place.key);
  const isAxis = isOption(place.key ?? "axis", "axis", "outDim", "from", "to");
  const feedsAnother = slots.some((slot) => "weights" in slot.within && slot.place.position === 0);
  const byPosition =
    constructing && ["in", feedsAnother ? "hidden" : "out"][constructing.place.position ?? -1];
  const name =
    (passedOn && lastWords(passedOn.hint).join("_")) ||
    (variable.type === "dim"
      ? (byPosition ?? (isAxis ? (variable.role ?? "feature") : place.key))
      : setting ||
        (isOption(place.key, "size", "rate") && operation
          ? `${operation}_${place.key}`
          : (place.key ?? (variable.hint || operation))));
  const owner = withoutNumbers(withoutStem(lastWords(within.layer ?? ""), first.stem));
  const parent = name === variable.role && variable.type === "dim" ? "out" : owner.join("_");
  const hint = `${parent}/${name ?? (variable.hint || "value")}`;
  workspace.revise(variable, { hint, role: undefined });
}

function nameInputs({ revise }: Workspace, inputs: readonly Hole[], { stem }: Block): void {
  const plainNames = { tensor: "x", dim: "axis", state: "state" };
  for (const { variable, slots } of inputs) {
    const { key } = slots[0].place;
    if (variable.type === "tensor" && variable.role && key && slots.length === 1) {
      revise(variable, { hint: key, role: key });
    } else if (stem.length > 0) {
      const words = withoutStem(lastWords(variable.hint), withoutNumbers(stem));
      revise(variable, { hint: words.join("_") });
    }
  }
  for (const { variable } of inputs.filter((hole) => hole.variable.type === "dim")) {
    const words = lastWords(variable.hint).filter((word) => word !== "time");
    revise(variable, { hint: [...words, "axis"].join("_"), role: undefined });
  }
  for (const [type, name] of Object.entries(plainNames)) {
    const rivals = inputs.filter(
      ({ variable }) => variable.type === type && !variable.list && variable.hint !== variable.role,
    );
    const isMain =
      rivals.length === 1 ||
      (rivals.length > 1 && type === "tensor" && (varies(rivals[0]) || startsStack(rivals[0])));
    if (isMain) revise(rivals[0].variable, { hint: name, role: undefined });
  }
}

/** A stack goes on with such an input, which then no longer is what its name said. */
function startsStack({ slots: [{ leaf, within }, ...others] }: Hole): boolean {
  const carried = "carried" in within && others.length === 0 ? within.carried : [];
  return carried.some(({ initial }) => variableOf(initial) === variableOf(leaf));
}
