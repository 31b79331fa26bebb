import { groupBy } from "../collections";
import type { Expression, Statement, Variable } from "../program";
import { calledName, mapBodies, nestedBodies, operationOf, receiverOf } from "../walk";
import { rewriteStatement, substituting, targets, uses } from "../walk";
import { parentPath } from "../words";
import { type Block, readBlock } from "./block";
import { partNames } from "./class-names";
import { outline } from "./outline";
import type { Workspace } from "./workspace";

const isCondition = (statement: Statement): boolean => calledName(receiverOf(statement)) === "Cond";

/** Puts the train flag into the conditions that read it, so that each of them is one statement. */
export function inlineTrainFlags(workspace: Workspace): void {
  const flags = new Map<Variable, Expression>();
  const inline = substituting((used) => flags.get(used));
  const update = (body: readonly Statement[]): Statement[] =>
    body.flatMap((statement) => {
      const [flag] = targets(statement);
      const isFlag = statement.kind === "assign" && operationOf(statement) === "trainFlag";
      const readers = isFlag ? body.filter((each) => uses(each).includes(flag)) : [];
      if (isFlag && readers.length === workspace.useCount(flag) && readers.every(isCondition)) {
        flags.set(flag, statement.value);
        return [];
      }
      const isReader = isCondition(statement) && uses(statement).some((used) => flags.has(used));
      return mapBodies(isReader ? rewriteStatement(statement, inline) : statement, update);
    });
  workspace.setBody(update(workspace.body));
}

/** The same code over the same modules, in several arms of one condition. */
interface Copies<Source> {
  readonly block: Block<Source>;
  readonly others: readonly (readonly Statement[])[];
}

/**
 * Makes one module of what the arms of a condition have in common, as with stochastic depth, and
 * then a class of each condition that occurs more than once.
 */
export function foldConditions<Source>(workspace: Workspace<Source>): void {
  const conditions = (): Statement[] => workspace.sequences().flat().filter(isCondition);
  const found = conditions().flatMap((condition) => sharedByArms(workspace, condition) ?? []);
  for (const equal of groupBy(found, ({ block }) => block.signature).values()) {
    const blocks = equal.map(({ block }) => block);
    outline(workspace, blocks, partNames(workspace, blocks)).forEach((call, at) => {
      for (const copy of equal[at].others)
        workspace.replace(copy, [{ ...call, target: targets(copy[copy.length - 1])[0] }]);
    });
  }
  workspace.commit();

  const blocks = conditions()
    .map((condition) => besideCondition(readBlock(workspace, [condition])))
    .filter(({ members }) => members.length > 0);
  for (const equal of groupBy(blocks, ({ signature }) => signature).values()) {
    if (equal.length < 2) continue;
    for (const { statements } of equal)
      armsOf(statements[0]).forEach((arm) => nameInner(workspace, arm));
    const names = partNames(workspace, equal).map((name) => `conditional_${name}`);
    outline(workspace, equal, names);
  }
  workspace.commit();
}

/** The block is named after its modules, but stands where the condition does, and not in an arm. */
function besideCondition<Source>(block: Block<Source>): Block<Source> {
  const { layer = "" } = block.statements[0];
  const name =
    block.stem.length > 0 ? block.path.slice(block.path.lastIndexOf("/") + 1) : undefined;
  const parent = parentPath(layer);
  return { ...block, path: name ? `${parent && `${parent}/`}${name}` : layer, layers: [layer] };
}

/** All within an arm bears the layer's name. A further condition there is better known by its parts. */
function nameInner({ revise }: Workspace, arm: readonly Statement[]): void {
  const tested = new Set<Variable>();
  for (const statement of arm.toReversed()) {
    const [made] = targets(statement);
    if (isCondition(statement)) {
      if (made) revise(made, { hint: "chosen" });
      for (const used of uses(receiverOf(statement)!)) tested.add(used);
    } else if (tested.has(made) && !uses(statement).some(({ type }) => type === "member")) {
      revise(made, { hint: "condition" });
      for (const used of uses(statement)) tested.add(used);
    }
  }
}

function armsOf(statement: Statement): (readonly Statement[])[] {
  return nestedBodies(statement).flatMap((body) => [body, ...body.flatMap(armsOf)]);
}

/** The longest stretch around the calls of modules that is the same in all arms that have any. */
function sharedByArms<Source>(
  workspace: Workspace<Source>,
  condition: Statement,
): Copies<Source> | undefined {
  const callsModule = (statement: Statement): boolean =>
    !isCondition(statement) && uses(statement).some((used) => workspace.members.has(used));
  const arms = armsOf(condition).filter((arm) => arm.some(callsModule));
  if (arms.length < 2) return undefined;
  const firsts = arms.map((arm) => arm.findIndex(callsModule));
  const shortest = arms[0].findLastIndex(callsModule) + 1 - firsts[0];
  const isAlike = (offset: number): boolean => {
    const steps = arms.map((arm, at): Statement | undefined => arm[firsts[at] + offset]);
    const shapes = steps.map((step) => step && !isCondition(step) && workspace.shapes.of(step));
    return shapes.every((shape) => typeof shape === "number" && shape === shapes[0]);
  };
  let [earliest, longest] = [0, 0];
  while (isAlike(earliest - 1)) earliest--;
  while (isAlike(longest)) longest++;
  for (let start = earliest; start <= 0; start++) {
    for (let end = longest; end >= shortest; end--) {
      const copies = arms.map((arm, at) => arm.slice(firsts[at] + start, firsts[at] + end));
      const blocks = copies.map((copy) => readBlock(workspace, copy, copies.length));
      const isShared = blocks.every((each) => isCopy(workspace, each, blocks[0]));
      if (isShared && blocks[0].members.length > 1)
        return { block: blocks[0], others: copies.slice(1) };
    }
  }
  return undefined;
}

/** Whether the block computes one tensor, and the same one as the other. */
function isCopy(workspace: Workspace, block: Block, other: Block): boolean {
  const { statements, members, slots, wiring, useCounts } = block;
  const results = statements
    .flatMap(targets)
    .filter((made) => workspace.useCount(made) > (useCounts.get(made) ?? 0));
  const last = statements[statements.length - 1];
  return (
    block.signature === other.signature &&
    results.length === 1 &&
    last.kind === "assign" &&
    results[0] === last.target &&
    members.every((member, at) => member === other.members[at]) &&
    slots.every(
      ({ leaf }, at) =>
        wiring[at] >= 0 || workspace.keyOf(leaf) === workspace.keyOf(other.slots[at].leaf),
    )
  );
}
