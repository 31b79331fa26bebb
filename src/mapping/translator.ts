import { Dim } from "../legacy/graph/dim";
import type { Node } from "../legacy/graph/node";
import type { Variable as OldVariable } from "../legacy/graph/variable";
import type { Net } from "../legacy/net";
import { behindViews } from "../legacy/run/core-operations";
import { expression, library, nn, type Operand, variable } from "../program/build";
import type {
  Expression,
  FunctionDefinition,
  LayerGroup,
  Statement,
  Variable,
} from "../program/program";
import type { Computed, Holding } from "../program/vocabulary";
import { InputError } from "../support/problems";
import { DimTable } from "./dims";
import { MemberTable, type ModuleRequest } from "./members";
import type { Plan } from "./plan";
import { oneOrList, type Translation } from "./translation";

/** What the steps of a loop are, for the nodes of its body. */
export interface Steps {
  /** What `Dim.singleStep` stands for: one step, or the whole axis. */
  axis(): Expression;
  index(): Expression;
  /** Set where the body really runs step by step. Gives the state that the step before left. */
  carry?(next: Variable, initial: Computed | undefined): Variable;
  readonly loop?: Variable;
}

/** A list of statements being written, and the values that it has at hand. */
export interface Block {
  readonly statements: Statement[];
  readonly values: Map<Node, Expression>;
  readonly parent?: Block;
  readonly steps?: Steps;
  /** For a value that has to be brought into this block first. */
  fetch?(node: Node): Expression | undefined;
}

export interface MapOptions {
  /** Keeps the layers that have no nn form as dicts. */
  readonly partial?: boolean;
  /** Where the model will be, for the paths of what it imports. */
  readonly outputPath?: string;
}

/** What translations write the program with. */
export class Translator {
  readonly dims: DimTable;
  readonly members = new MemberTable();
  readonly functions: FunctionDefinition[] = [];
  readonly groups: LayerGroup[] = [];
  /** The model's arguments, by key. */
  readonly inputs = new Map<string, Variable>();
  /** The state that each stateful node returned. */
  readonly states = new Map<Node, Variable>();
  /** The node that each statement was written for. */
  readonly origins = new Map<Statement, Node>();
  /** A node that each variable was read as. */
  readonly nodes = new Map<Variable, Node>();
  block: Block = { statements: [], values: new Map() };
  private node?: Node;
  private comment?: string;
  private readonly results: ReadonlySet<Node>;
  private readonly dimMakers = new Map<Dim, string | undefined>();

  constructor(
    readonly graph: Net,
    readonly plan: Plan,
    private readonly translationOf: (node: Node) => Translation,
    readonly options: MapOptions,
  ) {
    this.dims = new DimTable(graph, plan.nodes);
    this.results = new Set(
      graph.layers.map(({ node, path }) =>
        behindViews(node).layer === path ? behindViews(node) : node,
      ),
    );
    for (const { data, layer } of plan.nodes)
      for (const dim of data.dims) this.dims.noteUser(dim, layer);
  }

  /** Writes the node into the current block. */
  translate(node: Node): void {
    const outer = this.node;
    this.node = node;
    const result = this.translationOf(node).translate(this, node);
    if (result !== undefined) {
      const value = expression(
        node.stopsGradient ? nn("stopGradient", expression(result)) : result,
      );
      const isAlias = value.kind === "variable" || value.kind === "property";
      this.block.values.set(
        node,
        isAlias ? value : expression(this.emit(value, this.roleOf(node))),
      );
    }
    [this.node, this.comment] = [outer, undefined];
  }

  within<T>(block: Block, write: () => T): T {
    const outer = this.block;
    this.block = block;
    const result = write();
    this.block = outer;
    return result;
  }

  value(node: Node): Expression {
    for (let block: Block | undefined = this.block; block; block = block.parent) {
      const value = block.values.get(node) ?? block.fetch?.(node);
      if (value?.kind === "variable") this.nodes.set(value.variable, node);
      if (value) return value;
    }
    throw new Error(`${node.layer} (${node.operation.name}) is read before it is written`);
  }

  /** A node's value, or a number as it is. */
  operand(operand: Node | number): Expression | number {
    return typeof operand === "number" ? operand : this.value(operand);
  }

  dim(dim: Dim): Expression {
    if (dim !== Dim.singleStep) return this.dims.expressionOf(dim);
    return this.findSteps()?.axis() ?? library("singleStepDim");
  }

  /** One dim or a list, as nn's `axis` options take them. */
  axes(dims: readonly Dim[]): Expression | readonly Expression[] {
    return oneOrList(dims.map((dim) => this.dim(dim)));
  }

  /** For an `axis` option that defaults to the feature dim: nothing where that default is sure. */
  unlessOnlyFeature(x: Node, dim: Dim): Expression | undefined {
    const fixed = x.data.dims.filter((other) => other.size !== null);
    const isSure = fixed.length === 1 && fixed[0] === dim && !this.plan.hasStaticLoopAxis;
    return isSure ? undefined : this.dim(dim);
  }

  get steps(): Steps {
    return this.findSteps() ?? this.refuse("one step of a layer needs a loop around it");
  }

  findSteps(): Steps | undefined {
    for (let block: Block | undefined = this.block; block; block = block.parent) {
      if (block.steps) return block.steps;
    }
    return undefined;
  }

  /** Puts one line of comment on the next statement. */
  note(comment: string): void {
    this.comment = comment;
  }

  /** Adds a statement that binds one tensor. */
  emit(value: Operand, role?: string, type: Variable["type"] = "tensor"): Variable {
    const target = variable(type, this.layer, role);
    this.add(target, value);
    return target;
  }

  /** Adds a statement that binds the parts of a tuple or, with none, runs for its effect. */
  add(target: Variable | readonly Variable[], value: Operand, layer = this.layer): void {
    const { comment } = this;
    const statement = { kind: "assign", target, value: expression(value), layer, comment } as const;
    this.block.statements.push(statement);
    if (this.node) this.origins.set(statement, this.node);
    this.comment = undefined;
  }

  /** A variable for the current node's value. */
  result(): Variable {
    return variable("tensor", this.layer, this.node && this.roleOf(this.node));
  }

  /**
   * For an nn call that returns `[tensor, ...dims]`. `recipe` says how it made them: where a dim
   * is already known, and not by the same recipe, the tensor is brought onto that dim.
   */
  withDims(call: Operand, dims: readonly Dim[], recipe?: string): Computed {
    const made = dims.map((dim) => variable("dim", this.layer, dim.traits.role ?? "time"));
    const tensor = this.result();
    this.add([tensor, ...made], call);
    return dims.reduce<Computed>(
      (value, dim, index) => this.adopt(value, made[index], dim, recipe),
      tensor,
    );
  }

  /** Takes `made`, a dim that a call returned for `value`, to be `dim`. */
  adopt(value: Computed, made: Computed, dim: Dim, recipe?: string): Computed {
    if (!this.dims.isKnown(dim)) {
      this.dims.bind(dim, made);
      this.dimMakers.set(dim, recipe);
      return value;
    }
    const isSame = recipe !== undefined && this.dimMakers.get(dim) === recipe;
    return isSame ? value : nn("replaceDim", value, { from: made, to: this.dim(dim) });
  }

  /**
   * For an nn call that takes a state and returns `[tensor, state]`. With `axis` a single step,
   * the state is carried by the loop.
   */
  stateful(
    axis: Dim,
    initial: Computed | undefined,
    call: (state: Computed | undefined) => Computed,
  ): Variable {
    const [tensor, next] = [this.result(), variable("state", this.layer, "state")];
    const previous = axis === Dim.singleStep ? this.findSteps()?.carry?.(next, initial) : undefined;
    this.add([tensor, next], call(previous ?? initial));
    if (this.node) this.states.set(this.node, next);
    return tensor;
  }

  /** The module that owns these variables. It is made once, whichever layers use it. */
  module<Instance>(
    variables: readonly (OldVariable | undefined)[],
    request: () => ModuleRequest<Instance>,
    settings?: unknown,
  ): Variable & Holding<Instance> {
    const names = variables.flatMap((old) => old?.name ?? []);
    const identity = [this.node?.operation.name, names.length ? names : this.layer, settings];
    return this.members.module(this.layer, JSON.stringify(identity), request);
  }

  /** The old graph can run this, but it has no nn form. */
  refuse(message: string, hint = "Keep the layer as a dict with --partial."): never {
    const position = this.graph.layers.find(({ path }) => path === this.layer)?.position;
    throw new InputError({ position, layer: this.layer, message, hint });
  }

  /** The node that is being written. */
  get current(): Node {
    return this.node as Node;
  }

  private get layer(): string {
    return this.node?.layer ?? "output";
  }

  private roleOf(node: Node): string | undefined {
    if (this.results.has(node)) return undefined;
    return this.plan.isLogits(node) ? "logits" : this.translationOf(node).role;
  }
}
