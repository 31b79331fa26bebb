// The config's values and functions, as custom code sees them.
import { parseFunction } from "../../../read/python/syntax";
import {
  Dict,
  DimTag,
  NumericArray,
  PairDict,
  PythonObject,
  type Value,
} from "../../../read/values";
import { InputError, quote } from "../../../support/problems";
import type { Dim } from "../../graph/dim";
import { builtins } from "../builtins";
import { Closure } from "../closure";
import { Environment } from "../environment";
import type { Translation } from "../translation";
import {
  type Arguments,
  asText,
  builtin,
  Float,
  Namespace,
  type Operator,
  type Py,
  PyObject,
  Untranslatable,
} from "../values";

export class DimObject extends Namespace {
  constructor(readonly dim: Dim) {
    super(`the dim ${dim}`, { dimension: () => dim.size, size: () => dim.size });
  }

  override operate(operator: Operator, left: Py, right: Py): Py | undefined {
    if (operator !== "==" && operator !== "!=") return undefined;
    const areSame =
      left instanceof DimObject && right instanceof DimObject && left.dim === right.dim;
    return areSame === (operator === "==");
  }
}

/** A function of the config, or any object of it that is known only by name. */
export class ConfigObject extends PyObject {
  constructor(
    private readonly translation: Translation,
    readonly object: PythonObject,
  ) {
    super();
  }

  get description(): string {
    return `the config's ${quote(this.object.name)}`;
  }

  override get truth(): boolean {
    this.requireKnown();
    return true;
  }

  override requireKnown(): void {
    if (this.object.source === undefined) throw this.onlyNamed();
  }

  override operate(): never {
    throw this.onlyNamed();
  }

  override call(args: Arguments): Py {
    return this.translation.callConfigFunction(this, args);
  }

  get parameterNames(): string[] {
    try {
      return this.closure().definition.parameters.map(({ name }) => name);
    } catch (error) {
      if (error instanceof Untranslatable) return [];
      throw error;
    }
  }

  closure(): Closure {
    const { source, position, scope } = this.object;
    if (source === undefined) throw this.onlyNamed();
    const { translation } = this;
    const known = new Map<string, Py>();
    const environment = new Environment((name) => {
      if (scope.has(name) && !known.has(name)) known.set(name, entryOf(translation, scope, name));
      const value = known.has(name) ? known.get(name) : builtins.get(name);
      if (value === undefined) throw new Untranslatable(`${quote(name)} has no translation`);
      return value;
    });
    try {
      return new Closure(translation.interpreter, parseFunction(source, position), environment);
    } catch (error) {
      if (error instanceof InputError)
        throw new Untranslatable(`${this.description} is not a plain function`);
      throw error;
    }
  }

  private onlyNamed(): Untranslatable {
    return new Untranslatable(
      `the net names ${quote(this.object.name)}, but does not say what it is`,
    );
  }
}

export function entryOf(translation: Translation, dict: Dict, key: string): Py {
  return fromConfig(translation, dict.get(key) ?? null, dict.floatKeys.has(key));
}

export function fromConfig(translation: Translation, value: Value, isFloat = false): Py {
  const convert = (item: Value): Py => fromConfig(translation, item);
  if (typeof value === "number")
    return isFloat || !Number.isInteger(value) ? new Float(value) : value;
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(convert);
  if (value instanceof Dict)
    return new Map([...value.keys()].map((key) => [key, entryOf(translation, value, key)]));
  if (value instanceof PairDict)
    return new Map(value.pairs.map(([key, item]) => [convert(key), convert(item)]));
  if (value instanceof DimTag) return new DimObject(translation.layer.dim(value));
  if (value instanceof NumericArray) return translation.arrayTensor(value);
  const isBound = translation.layer.scope.resolver.options.bindings?.has(value.name);
  const isImport = value.importedFrom !== undefined && value.source === undefined && !isBound;
  return isImport
    ? translation.importName(value.importedFrom as string)
    : new ConfigObject(translation, value);
}

/** RETURNN's `Config`. */
export function configObject(translation: Translation): Py {
  const { globals, settings } = translation.layer.scope.resolver.config;
  const lookUp = (key: Py): Py => {
    const name = asText(key);
    const isFloat = globals instanceof Dict && globals.floatKeys.has(name);
    if (globals.has(name)) return fromConfig(translation, globals.get(name) ?? null, isFloat);
    if (settings.has(name)) return entryOf(translation, settings, name);
    return new ConfigObject(translation, new PythonObject(name));
  };
  const getter = (name: string) => (): Py =>
    builtin(name, "key default", (key, fallback) => lookUp(key) ?? fallback);
  const typedDict = new (class extends Namespace {
    override item = lookUp;
  })("the config's values", { get: getter("get") });
  return new Namespace("the config", {
    ...Object.fromEntries(
      ["typed_value", "opt_typed_value", "int", "float", "bool"].map((name) => [
        name,
        getter(name),
      ]),
    ),
    typed_dict: () => typedDict,
  });
}
