import { dependenciesFirst, Numbering } from "../collections";
import type { Layout } from "../language";
import type { Expression, LayerGroup, Member, Statement, Variable } from "../program";
import type { Revise } from "../revise";
import type { Definition, Draft, ModuleClass } from "../shaped";
import type { Rewriter } from "../walk";
import {
  allStatements,
  constant,
  countUses,
  mapBodies,
  placeholder,
  reference,
  substituting,
  uses,
  usesInOrder,
} from "../walk";
import { rewriteExpression, rewriteMember, rewriteStatement } from "../walk";
import { parentPath } from "../words";
import type { DimMerger } from "./dim-merger";
import { Shapes } from "./shapes";

/** A list with one value for each block of a stack. */
export interface BlockList {
  readonly length: number;
  readonly depth: Variable;
  /** The stack's modules, or else its depth. */
  readonly over: Expression;
}

/** The model while it is being folded. Statements that do not change keep their identity. */
export class Workspace<Source = unknown> {
  body: readonly Statement[];
  result: Expression;
  readonly members: Map<Variable, Member<Source>>;
  readonly classes = new Map<Variable, ModuleClass<Source>>();
  readonly shapes: Shapes;
  /** The groups of layers that have not become classes yet, by path. */
  readonly groups: Map<string, LayerGroup>;
  readonly depths = new Map<Variable, number>();
  /** Options that list a number for each block, by their name and values. */
  readonly numberLists = new Map<string, Definition>();
  readonly stackNames = new Set<string>();
  readonly blockLists = new Map<Variable, BlockList>();
  /** Variables that hold one entry of a block list. */
  readonly picks = new Map<Variable, { list: Variable; position: number }>();
  /** The first and last old layer of each member that folding made. */
  readonly covered = new Map<Variable, readonly string[]>();
  private readonly sameAs = new Map<Variable, Variable>();
  private readonly replacements = new Map<Statement, readonly Statement[]>();
  private readonly aliases = new Map<Variable, Variable>();
  private readonly globals = new Set<Variable>();
  private readonly ids = new Numbering<Variable>();
  private counts?: Map<Variable, number>;

  constructor(
    private readonly draft: Draft<Source>,
    readonly dims: DimMerger,
    readonly layout: Layout,
    readonly revise: Revise,
  ) {
    this.body = draft.model.body;
    this.result = draft.model.result;
    this.members = new Map(draft.model.members.map((member) => [member.variable, member]));
    this.groups = new Map(draft.unfolded?.groups.map((group) => [group.path, group]));
    this.shapes = new Shapes(this.members);
  }

  /** The model's body, and that of each loop. */
  sequences(): (readonly Statement[])[] {
    const loops = allStatements(this.body).filter((statement) => statement.kind === "loop");
    return [this.body, ...loops.map((loop) => loop.body)];
  }

  /** How often a variable was used at the last commit. */
  useCount(variable: Variable): number {
    this.counts ??= countUses([...this.members.values(), ...this.body, this.result]);
    return this.counts.get(variable) ?? 0;
  }

  /** The path of the innermost waiting group that a statement belongs to. */
  scopeOf({ layer = "", kind }: Statement): string {
    let path = kind === "loop" ? layer : parentPath(layer);
    while (path && !this.groups.has(path)) path = parentPath(path);
    return path;
  }

  /** Whether every class can see it without being given it. */
  isGlobal(variable: Variable): boolean {
    const { type } = variable;
    if (type === "function" || type === "class") return true;
    return this.globals.has(variable) || this.dims.isStatic(variable);
  }

  addGlobal(variable: Variable): Variable {
    this.globals.add(variable);
    return variable;
  }

  /** The variable that stands for this one, after dims and depths have been merged. */
  find(variable: Variable): Variable {
    while (this.sameAs.has(variable)) variable = this.sameAs.get(variable)!;
    return this.dims.find(variable);
  }

  mergeDepths(one: Variable, other: Variable): void {
    const [kept, dropped] = [this.find(one), this.find(other)];
    if (kept === dropped || this.depths.get(kept) !== this.depths.get(dropped)) return;
    this.sameAs.set(dropped, kept);
  }

  /** Equal for expressions that have the same value. */
  keyOf(expression: Expression): string {
    const spelled = rewriteExpression(expression, {
      leaf: (leaf) =>
        leaf.kind === "variable"
          ? placeholder(`#${this.ids.of(this.find(leaf.variable))}`)
          : placeholder(Object.is(leaf.value, -0) ? "-0" : `${typeof leaf.value} ${leaf.value}`),
      bind: ({ type }) => ({ type, hint: "" }),
    });
    return spelled.kind === "literal" ? String(spelled.value) : JSON.stringify(spelled);
  }

  /** At the next commit, puts `others` where the last of `statements` stood. */
  replace(statements: readonly Statement[], others: readonly Statement[]): void {
    for (const statement of statements) this.replacements.set(statement, []);
    this.replacements.set(statements[statements.length - 1], others);
  }

  /** At the next commit, uses `other` wherever `variable` is used. */
  alias(variable: Variable, other: Variable): void {
    this.aliases.set(variable, other);
  }

  /** Carries out the replacements. Returns whether there were any. */
  commit(): boolean {
    if (this.replacements.size === 0) return false;
    const aliased = substituting((used) => {
      const other = this.aliases.get(used);
      return other && reference(other);
    });
    const update = (statement: Statement): Statement[] =>
      this.replacements.get(statement)?.flatMap(update) ?? [
        rename(
          statement.kind === "repeat"
            ? statement
            : mapBodies(statement, (body) => body.flatMap(update)),
        ),
      ];
    const rename = (statement: Statement): Statement =>
      uses(statement).some((used) => this.aliases.has(used))
        ? rewriteStatement(statement, aliased)
        : statement;
    this.setBody(this.body.flatMap(update));
    this.result = rewriteExpression(this.result, aliased);
    this.replacements.clear();
    this.aliases.clear();
    return true;
  }

  setBody(body: readonly Statement[]): void {
    this.body = body;
    this.counts = undefined;
  }

  finish(): Draft<Source> {
    const { draft, body, result } = this;
    const members = this.withReferred([...usesInOrder(body), ...this.members.keys()]);
    const model = { ...draft.model, members, body, result };
    const fixed = new Set(
      [...this.classes.values(), model]
        .flatMap((each) => allStatements(each.body))
        .flatMap((each) => (each.kind === "assign" && each.fixes ? [this.find(each.fixes)] : [])),
    );
    const merged: Rewriter = substituting((used) => {
      const found = this.find(used);
      return fixed.has(found) ? constant(this.depths.get(found)!) : reference(found);
    });
    const settle = (each: ModuleClass<Source>): ModuleClass<Source> => ({
      ...each,
      members: each.members.map((member) => rewriteMember(member, merged)),
      body: each.body.map((statement) => rewriteStatement(statement, merged)),
      result: rewriteExpression(each.result, merged),
    });
    const depths = [...this.depths].map(([variable, n]) => ({ variable, value: constant(n) }));
    return {
      ...draft,
      unfolded: undefined,
      constants: this.dims.remaining(this.revise),
      options: [...depths, ...this.numberLists.values()],
      classes: [...this.classes.values()].map(settle),
      model: settle(model),
    };
  }

  /** The members among `roots`, each after those that it refers to. */
  withReferred(roots: readonly Variable[]): Member<Source>[] {
    const isMember = (variable: Variable): boolean => this.members.has(variable);
    return dependenciesFirst(roots.filter(isMember), (variable) =>
      uses(this.members.get(variable)!).filter(isMember),
    ).map((variable) => this.members.get(variable)!);
  }
}
