import type { FunctionDefinition } from "../../read/python/ast";
import { quote } from "../../support/problems";
import type { Environment } from "./environment";
import type { Interpreter } from "./interpreter";
import { type Arguments, type Py, PyObject, PythonError, Untranslatable } from "./values";

/** A `def` or `lambda`, with the variables around it. */
export class Closure extends PyObject {
  readonly description: string;
  private readonly defaults = new Map<string, Py>();

  constructor(
    private readonly interpreter: Interpreter,
    readonly definition: FunctionDefinition,
    private readonly environment: Environment,
  ) {
    super();
    this.description = `the function ${quote(definition.name)}`;
    if (definition.decorators.some((one) => one.kind !== "name" || one.name !== "staticmethod")) {
      throw new Untranslatable(`the decorator of ${this.description} has no translation`);
    }
    for (const { name, default: value } of definition.parameters) {
      if (value) this.defaults.set(name, interpreter.evaluate(value, environment));
    }
  }

  override call({ positional, keywords }: Arguments): Py {
    const locals = this.environment.inner();
    const [unnamed, named] = [[...positional], new Map<Py, Py>(keywords)];
    for (const { name, kind } of this.definition.parameters) {
      if (kind === "rest") {
        locals.set(name, unnamed.splice(0));
      } else if (kind === "keywordRest") {
        locals.set(name, new Map(named));
        named.clear();
      } else {
        const isPositional = kind === "positional" && unnamed.length > 0;
        const value = isPositional
          ? unnamed.shift()
          : (named.has(name) ? named : this.defaults).get(name);
        if (value === undefined)
          throw new PythonError(`${this.description} needs the argument ${quote(name)}`);
        if (!isPositional) named.delete(name);

        locals.set(name, value);
      }
    }
    if (unnamed.length + named.size > 0) {
      const extra = [...keywords.keys()].find((key) => named.has(key));
      throw new PythonError(
        `${this.description} takes no ${extra ? `argument ${quote(extra)}` : "further argument"}`,
      );
    }
    return this.interpreter.runBody(this.definition.body, locals);
  }
}
