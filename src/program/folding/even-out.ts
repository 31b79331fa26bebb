import type { Assignment, Expression, Statement, Variable } from "../program";
import {
  calledName,
  constant,
  isOneOf,
  isOption,
  operationOf,
  reference,
  rewriteExpression,
} from "../walk";
import { rewriteStatement, substituting, targets, uses, variableOf } from "../walk";
import { takeRuns, type Run } from "./runs";
import type { Workspace } from "./workspace";

const isDropout = (statement: Statement): boolean => operationOf(statement) === "dropout";
const isPooling = (statement: Statement): boolean =>
  operationOf(statement) === "pool" && targets(statement).length === 2;

function inputOf({ value }: Assignment): Variable | undefined {
  return value.kind === "call" ? variableOf(value.args[0]) : undefined;
}

/**
 * Makes blocks equal that differ only in a missing dropout or pooling, by giving them one that does
 * nothing: a rate of 0, a size of 1.
 */
export function evenOutBlocks(workspace: Workspace): void {
  const evened = (sequence: readonly Statement[]): Statement[] =>
    new Evener(workspace, sequence)
      .run()
      .map((each) => (each.kind === "loop" ? { ...each, body: evened(each.body) } : each));
  workspace.setBody(evened(workspace.body));
}

/** For a dropout that several statements of its unit read, its imitation in each other unit. */
type AddedDropouts = Map<Assignment, (Assignment | undefined)[]>;

class Evener {
  private readonly dropoutMaking = new Map<Variable, Assignment>();
  private readonly poolingOf = new Map<Variable | undefined, Assignment>();
  private readonly replacements = new Map<Statement, Statement[]>();
  private readonly addedPoolings = new Map<Statement, Assignment>();

  constructor(
    private readonly workspace: Workspace,
    private readonly sequence: readonly Statement[],
  ) {
    for (const statement of sequence) {
      const input = statement.kind === "assign" && inputOf(statement);
      if (!input) continue;
      const [output] = targets(statement);
      if (isPooling(statement)) this.poolingOf.set(input, statement);
      if (isDropout(statement)) this.dropoutMaking.set(output, statement);
    }
  }

  run(): Statement[] {
    const skeleton = this.sequence.filter((each) => !isDropout(each) && !isPooling(each));
    takeRuns(this.workspace, skeleton, (run) => {
      const members = run[0]
        .flatMap(uses)
        .flatMap((used) => this.workspace.members.get(used) ?? []);
      // Pooling clears the padding, which changes nothing only after recurrent modules.
      const isRecurrent =
        members.every(({ value }) => isOneOf(calledName(value), "LSTM", "GRU")) &&
        run[0].every((each) => isOneOf(operationOf(each), "forward", "concatFeatures"));
      if (members.length === 0 || (run.length < 3 && members.length < 2)) return false;
      const added: AddedDropouts = new Map();
      for (const position of run[0].keys()) {
        this.addDropouts(run, position, added);
        if (isRecurrent) this.addPoolings(run, position);
      }
      return true;
    });

    // Whatever follows an added pooling reads its results, as it does in the other blocks.
    const pooled = new Map<Variable, Expression>();
    const follow = substituting((used) => {
      let found = pooled.get(used);
      while (found && pooled.has(variableOf(found)!)) found = pooled.get(variableOf(found)!);
      if (found) pooled.set(used, found);
      return found;
    });
    return this.sequence.flatMap((original) => {
      const added = this.addedPoolings.get(original);
      const all = [...(this.replacements.get(original) ?? [original]), ...(added ? [added] : [])];
      const statements = pooled.size > 0 ? all.map((each) => rewriteStatement(each, follow)) : all;
      if (added) {
        const inputs = uses(statements[statements.length - 1]);
        for (const target of targets(added)) {
          pooled.set(
            inputs.find(({ type }) => type === target.type)!,
            reference(target),
          );
        }
      }
      return statements;
    });
  }

  private addDropouts(run: Run, position: number, imitations: AddedDropouts): void {
    const statements = run.map((unit) => unit[position]);
    const operands = statements.map((each) => uses(each).filter(({ type }) => type === "tensor"));
    for (const operand of operands[0].keys()) {
      const dropouts = operands.map((each) => this.dropoutMaking.get(each[operand]));
      const model = dropouts.findIndex(Boolean);
      if (dropouts.filter(Boolean).length * 2 < run.length) continue;
      for (const [at, statement] of statements.entries()) {
        if (dropouts[at] || this.replacements.has(statement)) continue;
        const input = operands[at][operand];
        const own = imitations.get(dropouts[model]!) ?? [];
        imitations.set(dropouts[model]!, own);
        const earlier = own[at] && inputOf(own[at]) === input ? own[at] : undefined;
        const added =
          earlier ?? this.imitate(dropouts[model]!, run[model], run[at], input, statement);
        if (!added) continue;
        own[at] = added;
        const output = reference(targets(added)[0]);
        const redirect = substituting((used) => (used === input ? output : undefined));
        this.replacements.set(statement, [
          ...(earlier ? [] : [added]),
          rewriteStatement(statement, redirect),
        ]);
      }
    }
  }

  private addPoolings(run: Run, position: number): void {
    const outputs = run.map((unit) => targets(unit[position])[0]);
    const model = outputs.findIndex((output) => output && this.poolingOf.has(output));
    if (model < 0) return;
    const pooling = this.poolingOf.get(outputs[model])!;
    if (uses(pooling).filter(({ type }) => type === "dim").length !== 1) return;
    for (const [at, output] of outputs.entries()) {
      if (this.poolingOf.has(output)) continue;
      const added = this.imitate(pooling, run[model], run[at], output, run[at][position]);
      if (added) this.addedPoolings.set(run[at][position], added);
    }
  }

  /** The step as it would read in another unit, made to do nothing. */
  private imitate(
    step: Assignment,
    from: readonly Statement[],
    to: readonly Statement[],
    input: Variable,
    { layer }: Statement,
  ): Assignment | undefined {
    const { members, dims } = this.workspace;
    const dimsOf = (unit: readonly Statement[]): Variable[] =>
      unit
        .flatMap(uses)
        .flatMap((used) => (members.has(used) ? uses(members.get(used)!) : [used]))
        .filter(({ type }) => type === "dim");
    const [theirs, ours] = [dimsOf(from), dimsOf(to)];
    const counterpart = (used: Variable): Variable | undefined => {
      if (used === inputOf(step)) return input;
      const dim = ours[theirs.indexOf(used)];
      if (isDropout(step)) return dim && dims.isDefined(dim) ? dim : undefined;
      return dim;
    };
    const fresh = (target: Variable): Variable => ({ ...target, hint: layer ?? input.hint });
    if (!uses(step).every(counterpart)) return undefined;
    const value = rewriteExpression(step.value, {
      leaf(leaf, { key }) {
        if (leaf.kind === "variable") return reference(counterpart(leaf.variable)!);
        if (typeof leaf.value !== "number") return leaf;
        return constant(isOption(key, "rate", "padding") ? 0 : 1);
      },
    });
    const target = "type" in step.target ? fresh(step.target) : step.target.map(fresh);
    return { kind: "assign", target, value, layer };
  }
}
