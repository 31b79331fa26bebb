import { node } from "../build";
import { Numbering } from "../collections";
import { staticSizes } from "../dims";
import type { Assignment, Expression, FlatProgram, LoopState } from "../program";
import type { Member, Statement, TensorType, Variable } from "../program";
import type { CalledName } from "../vocabulary";
import { calledName, countUses, nestedBodies, placeholder, reference } from "../walk";
import { rewriteExpression, substituting, targets, variableOf } from "../walk";

/** What a pattern may ask about a flat program. */
export class Code<Source = unknown> {
  readonly members: ReadonlyMap<Variable | undefined, Member<Source>>;
  readonly useCounts: ReadonlyMap<Variable, number>;
  readonly assignments: Assignment[] = [];
  /** The calls of `replaceDim` that run only to give a dim its lengths. */
  readonly lenders: readonly Assignment[];
  private readonly makers = new Map<Variable | undefined, Assignment>();
  private readonly bodies = new Map<Statement, readonly Statement[]>();
  private readonly states = new Map<Variable | undefined, LoopState>();
  private readonly dims: ReadonlyMap<Variable | undefined, Expression>;
  private readonly sizes: ReadonlyMap<Variable | undefined, number>;
  private readonly types: ReadonlyMap<Variable | undefined, TensorType>;
  private readonly ids = new Numbering<Variable>();

  constructor(flat: FlatProgram<Source>) {
    this.members = new Map(flat.members.map((member) => [member.variable, member]));
    this.useCounts = countUses([...flat.members, ...flat.body, flat.result]);
    this.dims = new Map(flat.dims.map(({ variable, value }) => [variable, value]));
    this.sizes = staticSizes(flat.dims);
    this.types = new Map(flat.tensorTypes);
    this.index(flat.body);
    this.lenders = this.assignments.filter(
      (each) => targets(each).length === 0 && calledName(each.value) === "replaceDim",
    );
  }

  private index(body: readonly Statement[]): void {
    for (const statement of body) {
      this.bodies.set(statement, body);
      for (const inner of nestedBodies(statement)) this.index(inner);
      for (const state of statement.kind === "loop" ? statement.state : [])
        this.states.set(state.previous, state);
      if (statement.kind !== "assign") continue;
      this.assignments.push(statement);
      for (const target of targets(statement)) this.makers.set(target, statement);
    }
  }

  makerOf(value: Expression | undefined): Assignment | undefined {
    return this.makers.get(variableOf(value));
  }

  /** The entry of a loop's state of which this is the value from the step before. */
  stateOf(previous: Expression | undefined): LoopState | undefined {
    return this.states.get(variableOf(previous));
  }

  areSideBySide(one: Statement, other: Statement): boolean {
    return this.bodies.get(one) === this.bodies.get(other);
  }

  definitionOf(dim: Expression): Expression | undefined {
    return this.dims.get(variableOf(dim));
  }

  sizeOf(dim: Expression): number | undefined {
    return this.sizes.get(variableOf(this.plain(dim)));
  }

  /** A dim without the priority that it has in a square matrix. */
  plain(dim: Expression): Expression {
    const value = this.definitionOf(dim);
    const isCopy = value?.kind === "call" && calledName(value) === "copy";
    return isCopy && value.callee.kind === "property" ? this.plain(value.callee.owner) : node(dim);
  }

  areSame(one: Expression | undefined, other: Expression | undefined): boolean {
    return this.keyOf(one) === this.keyOf(other);
  }

  /** False only where the tensor is known not to have this static dim. */
  mayHave(tensor: Expression, dim: Expression): boolean {
    const type = this.types.get(variableOf(tensor));
    return type?.staticDims.some((own) => this.areSame(reference(own), dim)) ?? true;
  }

  holdsLabelsOf(tensor: Expression, dim: Expression): boolean {
    const labels = this.types.get(variableOf(tensor))?.sparseDim;
    return labels !== undefined && this.areSame(reference(labels), dim);
  }

  private keyOf(value: Expression | undefined): string | undefined {
    const numbered = substituting((used) =>
      placeholder(`#${this.ids.of(variableOf(this.plain(reference(used))) ?? used)}`),
    );
    return value && JSON.stringify(rewriteExpression(value, numbered));
  }
}

export interface Call {
  readonly name: CalledName | undefined;
  /** A method's owner comes first. */
  readonly operands: readonly Expression[];
  readonly options: Partial<Record<string, Expression>>;
}

/** The call that an expression is, or that made a variable, taken apart. */
export function callOf(source: Expression, code: Code): Call {
  const value = code.makerOf(source)?.value ?? source;
  if (value.kind !== "call") return { name: undefined, operands: [], options: {} };
  const last = value.args.at(-1);
  const args = last?.kind === "record" ? value.args.slice(0, -1) : value.args;
  return {
    name: calledName(value),
    operands: value.callee.kind === "property" ? [value.callee.owner, ...args] : args,
    options: last?.kind === "record" ? Object.fromEntries(last.entries) : {},
  };
}

/** What stands in an option that takes one value or a list. */
export const itemsOf = (value: Expression | undefined): readonly Expression[] =>
  value?.kind === "list" ? value.items : value ? [value] : [];
