import { isBaseDim, sizeOf } from "./dims";
import type { Expression, Statement, Variable } from "./program";
import type { Definition, Draft, ModuleClass } from "./shaped";
import { calledName, isOneOf, targets, variableOf } from "./walk";

/** The faults of a program: each variable and dim must be bound once, and before it is read. */
export function checkProgram(draft: Draft): string[] {
  const checker = new Checker();
  checker.file(draft);
  return [...checker.faults];
}

class Checker {
  readonly faults = new Set<string>();
  private readonly visible = new Set<Variable>();
  private readonly guarded = new Set<Variable>();
  /** Declared dynamic dims that no code has mentioned yet, so that nothing gave them lengths. */
  private readonly lengthless = new Set<Variable | undefined>();
  /** Only the model's own code is seen in the order in which it runs. */
  private isInModel = false;
  /** What the innermost scope has bound. */
  private own: Variable[] = [];
  private place = "the file";

  file({ constants, options, derived, inputs, functions, records, classes, model }: Draft): void {
    this.bind([...functions, ...records].map(({ variable }) => variable));
    for (const constant of constants) {
      this.define(constant);
      if (isBaseDim(constant.value) && sizeOf(constant) === undefined)
        this.lengthless.add(constant.variable);
    }
    for (const { description, search } of inputs) this.read(description, search);
    for (const { variable, parameters, implementation } of functions) {
      this.scope(`the function ${variable.hint}`, () => {
        this.bindParameters(parameters);
        if (implementation.kind === "body") this.block(implementation.body, implementation.result);
      });
    }
    for (const option of options) {
      const isConstant = variableOf(option.value) === option.variable;
      if (isConstant) this.read(option.value);
      else this.define(option);
    }
    for (const dim of derived) this.define(dim);
    for (const each of [...classes, model]) {
      this.isInModel = each === model;
      this.scope(`the class ${each.variable.hint}`, () => this.moduleClass(each));
      this.bind([each.variable]);
    }
  }

  private moduleClass(source: ModuleClass): void {
    const { parameters, members, methods = [] } = source;
    this.bindParameters(parameters);
    for (const { variable, value, itemClass, assignments = [], layer } of members) {
      this.at(layer, () => this.read(value, itemClass, ...assignments.map(([, set]) => set)));
      this.bind([variable]);
    }
    for (const { inputs, body, result } of [...methods, source]) {
      this.scope(this.place, () => {
        this.bindParameters(inputs);
        this.block(body, result);
      });
    }
  }

  private block(body: readonly Statement[], ...results: Expression[]): void {
    for (const statement of body) this.at(statement.layer, () => this.statement(statement));
    this.read(...results);
  }

  private statement(statement: Statement): void {
    switch (statement.kind) {
      case "assign":
        this.read(statement.value);
        break;
      case "guard":
        for (const input of statement.inputs) this.need(input);
        this.read(statement.result);
        if (!statement.acceptsSearch) for (const input of statement.inputs) this.guarded.add(input);
        break;
      case "loop": {
        const { options, loop, state, body, stack } = statement;
        this.read(options, ...state.map(({ initial }) => initial));
        this.scope(this.place, () => {
          this.bind([loop, ...state.map(({ previous }) => previous)]);
          this.block(body, ...state.map(({ next }) => next), ...stack.map(({ value }) => value));
        });
        break;
      }
      case "repeat": {
        const { over, item, index, carried, body, collected } = statement;
        this.read(over, ...carried.map(({ initial }) => initial));
        this.scope(this.place, () => {
          this.bind([index, ...(item ? [item] : []), ...carried.map(({ current }) => current)]);
          const results = carried.map(({ next }) => next);
          this.block(body, ...results, ...collected.map(({ value }) => value));
        });
      }
    }
    this.bind(targets(statement));
  }

  private read(...expressions: (Expression | undefined)[]): void {
    for (const expression of expressions) if (expression) this.expression(expression);
  }

  private expression(source: Expression): void {
    switch (source.kind) {
      case "literal":
      case "self":
      case "library":
        return;
      case "variable":
        return this.need(source.variable);
      case "property":
        return this.read(source.owner);
      case "call":
      case "new":
        this.needLengths(source);
        return this.read(source.callee, ...source.args);
      case "list":
        return source.items.forEach((item) => this.read(item));
      case "record":
        return this.read(source.spread, ...source.entries.map(([, value]) => value));
      case "arithmetic":
        return this.read(source.left, source.right);
      case "element":
        return this.read(source.list, source.index, source.fallback);
      case "ifEqual":
        return this.read(source.left, source.right, source.then, source.otherwise);
      case "lambda":
        return this.scope(this.place, () => {
          this.bindParameters(source.parameters);
          this.block(source.body, source.result);
        });
      case "times":
        this.read(source.count);
        return this.scope(this.place, () => {
          this.bind([source.index]);
          this.read(source.item);
        });
      default:
        return source satisfies never;
    }
  }

  private need(variable: Variable): void {
    const { narrows } = variable;
    this.lengthless.delete(variable);
    if (!this.visible.has(narrows ?? variable)) this.fault(variable, "is read but not bound");
    else if (narrows && !this.guarded.has(narrows))
      this.fault(variable, "is read before its guard");
  }

  private needLengths(call: Extract<Expression, { args: unknown }>): void {
    const measures = isOneOf(
      calledName(call),
      "rangeOverDim",
      "length",
      "dimValue",
      "sequenceMask",
    );
    const dim = variableOf(call.args[0]);
    if (this.isInModel && measures && this.lengthless.has(dim))
      this.fault(dim!, "is measured before it has lengths");
  }

  private define({ variable, value }: Definition): void {
    this.read(value);
    this.bind([variable]);
  }

  private bindParameters(parameters: readonly Variable[]): void {
    for (const { instanceOf } of parameters) this.read(instanceOf);
    this.bind(parameters);
  }

  private bind(variables: readonly Variable[]): void {
    for (const variable of variables) {
      if (this.visible.has(variable)) this.fault(variable, "is bound twice");
      else this.own.push(variable);
      this.visible.add(variable);
    }
  }

  private scope(place: string, check: () => void): void {
    const outer = { own: this.own, place: this.place };
    [this.own, this.place] = [[], place];
    check();
    for (const variable of this.own) this.visible.delete(variable);
    [this.own, this.place] = [outer.own, outer.place];
  }

  private at(layer: string | undefined, check: () => void): void {
    const { place } = this;
    if (layer !== undefined) this.place = `the layer ${layer}`;
    check();
    this.place = place;
  }

  private fault({ type, hint, role }: Variable, what: string): void {
    this.faults.add(`in ${this.place}, the ${type} ${hint}${role ? ` (${role})` : ""} ${what}`);
  }
}
