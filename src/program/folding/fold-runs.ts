import { groupBy } from "../collections";
import type { Statement, Variable } from "../program";
import { allStatements, calledName, targets, uses } from "../walk";
import { lastWords, withoutNumbers } from "../words";
import { type Block, readBlock } from "./block";
import { blockNames } from "./class-names";
import { outline } from "./outline";
import { type Run, takeRuns } from "./runs";
import { buildStack } from "./stack";
import { planStack, regularStretches, type StackPlan } from "./stack-plan";
import type { Workspace } from "./workspace";

/**
 * One round of folding rows of equal blocks. A block with several members becomes a class, and the
 * row of its calls a stack in the next round. Returns whether anything changed.
 */
export function foldRuns<Source>(workspace: Workspace<Source>): boolean {
  const folder = new RunFolder(workspace);
  for (const sequence of workspace.sequences()) folder.plan(sequence);
  folder.carryOut();
  return workspace.commit();
}

/** Blocks that differ in more than this are too unlike for one class to make them clearer. */
const mostArguments = 6;

class RunFolder<Source> {
  private readonly stacks: StackPlan<Source>[] = [];
  private readonly waitingForClass: Block<Source>[] = [];
  private readers?: Map<Variable, string>;

  constructor(private readonly workspace: Workspace<Source>) {}

  plan(sequence: readonly Statement[]): boolean {
    const planned = (): number => this.stacks.length + this.waitingForClass.length;
    const before = planned();
    takeRuns(this.workspace, sequence, (run) => {
      if (run.length === 2 && run[0].length <= 2 && !this.mayBePair(run[0])) return false;
      const earlier = planned();
      // A stack within each block comes first: within a class it would be out of reach.
      if (run[0].length > 2 && this.plan(run[0])) for (const unit of run.slice(1)) this.plan(unit);
      else for (const row of this.equalRows(run)) this.planRow(row);
      return planned() > earlier;
    });
    return planned() > before;
  }

  carryOut(): void {
    const { workspace } = this;
    for (const equal of groupBy(this.waitingForClass, ({ signature }) => signature).values()) {
      outline(workspace, equal, blockNames(workspace, equal));
    }
    for (const stack of this.stacks) buildStack(workspace, stack);
  }

  /** Two short units are worth a look only if they hold more than one plain module each. */
  private mayBePair(unit: readonly Statement[]): boolean {
    const members = unit.flatMap(uses).flatMap((used) => this.workspace.members.get(used) ?? []);
    return members.length > 1 || members.some(({ parts }) => parts);
  }

  private equalRows(run: Run): Block<Source>[][] {
    const rows: Block<Source>[][] = [];
    for (const block of run.map((unit) => readBlock(this.workspace, unit))) {
      const row = rows.at(-1);
      if (row?.[0].signature === block.signature) row.push(block);
      else rows.push([block]);
    }
    return rows.filter((row) => row.length > 1);
  }

  private planRow(blocks: readonly Block<Source>[]): void {
    const plan = planStack(this.workspace, blocks);
    if (!plan) {
      if (blocks.length > 2 && blocks[0].members.length > 1) this.wantClass(blocks);
      return;
    }
    const better = this.withLongerBlocks(plan) ?? plan;
    const stretches = better.isRegular ? [] : regularStretches(better);
    if (stretches.length > 1 && stretches.length * 3 <= blocks.length && this.fitsList(better)) {
      for (const stretch of stretches) if (stretch.length > 1) this.planRow(stretch);
    } else if (this.isWorthFolding(better)) {
      if (this.fitsList(better)) this.stacks.push(better);
      else this.wantClass(better.blocks);
    }
  }

  private wantClass(blocks: readonly Block<Source>[]): void {
    for (const block of blocks) this.waitingForClass.push(block);
  }

  /** Joins blocks that alternate in their sizes, or in what they are for, as keys and values do. */
  private withLongerBlocks(plan: StackPlan<Source>): StackPlan<Source> | undefined {
    const { blocks, differences } = plan;
    const roles = blocks.map((block, at) =>
      isChain(plan)
        ? differences.map(({ keys }) => keys[at]).join()
        : block.statements
            .flatMap(targets)
            .map((target) => this.readerOf(target))
            .join(),
    );
    // The first block of a chain may have an input of its own.
    const from = isChain(plan) ? 1 : 0;
    const size = [1, 2, 3, 4].find((each) =>
      roles.every((role, at) => at < from + each || role === roles[at - each]),
    );
    if (!size || size === 1 || blocks.length < (2 + from) * size) return undefined;
    const joined = Array.from({ length: Math.floor(blocks.length / size) }, (_, at) =>
      blocks.slice(at * size, (at + 1) * size).flatMap(({ statements }) => statements),
    );
    const [row] = this.equalRows(joined);
    return row?.length === joined.length ? planStack(this.workspace, row) : undefined;
  }

  /** The kind of statement that first reads a variable, and as which of its operands. */
  private readerOf(variable: Variable): string | undefined {
    if (!this.readers) {
      this.readers = new Map();
      for (const [place, reader] of allStatements(this.workspace.body).entries()) {
        if (reader.kind !== "assign") continue;
        for (const [at, used] of uses(reader).entries()) {
          const role = reader.fixes ? `list ${place}` : `${this.workspace.shapes.of(reader)} ${at}`;
          if (!this.readers.has(used)) this.readers.set(used, role);
        }
      }
    }
    return this.readers.get(variable);
  }

  private isWorthFolding(plan: StackPlan<Source>): boolean {
    const { blocks, isRegular, template } = plan;
    const count = blocks.length;
    const { members } = blocks[0];
    const hasClass = members.some((member) => member.parts);
    if (!isChain(plan)) {
      const names = blocks.map(({ path }) => withoutNumbers(lastWords(path)).join());
      const numbered = new Set(names).size === 1;
      const sameInputs = template.holes.every(({ keys }) => new Set(keys).size === 1);
      if (!isRegular || members.length === 0) return false;
      return (
        count >= 6 || (numbered && sameInputs && (count >= 3 || hasClass || members.length > 1))
      );
    }
    const isOfStacks = members.some(({ itemClass }) => itemClass);
    if (!isRegular && (isOfStacks || plan.differences.length > mostArguments)) return false;
    if (members.length === 0) return isRegular && count >= 4;
    if (isRegular) return count >= 3 || hasClass || members.length >= 3;
    return hasClass ? count >= 3 || members.length > 1 : count >= 3 && count * members.length >= 6;
  }

  /** Whether the blocks can go into a loop as they are, with no class around each. */
  private fitsList({ blocks, template, differences, isRegular }: StackPlan<Source>): boolean {
    const [member, ...more] = template.members;
    const { statements } = blocks[0];
    const isSimple = statements.length <= 4 && statements.every(({ kind }) => kind === "assign");
    if (more.length > 0 || !isSimple) return false;
    if (!member) return isRegular;
    const isModule = member.value.kind === "new" && calledName(member.value) !== "Parameter";
    const differing = new Set(differences.map(({ variable }) => variable));
    const assigned = (member.assignments ?? []).flatMap(([, value]) => uses(value));
    const inForward = template.body.flatMap(uses);
    const unlisted = isRegular ? assigned : [...assigned, ...inForward];
    return isModule && !member.itemClass && !unlisted.some((used) => differing.has(used));
  }
}

function isChain({ carried }: StackPlan): boolean {
  return [...carried.keys()].some(({ variable }) => variable.type === "tensor");
}
