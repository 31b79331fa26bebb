import { loadWeights, type WeightsSource } from "../weights";
import { context } from "./context";
import { interceptable, isIntercepted } from "./intercept";
import { Parameter } from "./parameter";
import { scope, tensorsIn } from "./scope";

/** Owns parameters and other modules as attributes. The constructor declares; `forward` computes. */
export class Module {
  constructor() {
    wrapMethod(this, "forward", (args, run) => runInModule(this, args, run));
    // Called on their own, these too must see the lengths of their arguments, not of a later input.
    for (const name of ["encode", "initialState", "step"]) {
      if (!hasMethod(this, name)) continue;
      wrapMethod(this, name, (args, run) => {
        if (context.modules.length === 0) for (const tensor of tensorsIn(args)) tensor.bindDims();
        return run();
      });
    }
  }

  /** Every parameter once, under the first attribute chain that leads to it. */
  namedParameters(): [name: string, parameter: Parameter][] {
    return namedMembers(this).filter((entry) => isEntryOf(entry, Parameter));
  }

  /** Every parameter of this module and of those in it, each once. */
  parameters(): Parameter[] {
    return this.namedParameters().map(([, parameter]) => parameter);
  }

  /** This module, named "", and every module in it once. */
  namedModules(): [name: string, module: Module][] {
    return namedMembers(this).filter((entry) => isEntryOf(entry, Module));
  }

  /** The same as `nn.loadWeights(this, source)`. */
  async loadWeights(source: WeightsSource): Promise<this> {
    await loadWeights(this, source);
    return this;
  }
}

/** Modules in a row, named by position. */
export class ModuleList<T extends Module = Module> extends Module implements Iterable<T> {
  readonly [index: number]: T;
  readonly #modules: readonly T[];

  constructor(modules: Iterable<T> = []) {
    super();
    this.#modules = [...modules];
    Object.assign(this, this.#modules);
  }

  /** A list of `count` modules, each made by its own call of `make`. */
  static repeat<T extends Module>(count: number, make: (index: number) => T): ModuleList<T> {
    return new ModuleList(Array.from({ length: count }, (_, index) => make(index)));
  }

  /** The number of modules. */
  get length(): number {
    return this.#modules.length;
  }

  /** Calls `map` on each module, as an array does. */
  map<U>(map: (module: T, index: number) => U): U[] {
    return this.#modules.map((module, index) => map(module, index));
  }

  /** Each module with its index. */
  entries(): IterableIterator<[number, T]> {
    return this.#modules.entries();
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#modules.values();
  }
}

/** Asks no getter, since the subclass's constructor has not run yet. */
function hasMethod(owner: object | null, name: string): boolean {
  if (!owner) return false;
  const found = Reflect.getOwnPropertyDescriptor(owner, name);
  return found ? typeof found.value === "function" : hasMethod(Reflect.getPrototypeOf(owner), name);
}

function wrapMethod(
  module: Module,
  name: string,
  around: (args: unknown[], run: () => unknown) => unknown,
): void {
  const method: unknown = Reflect.get(module, name);
  if (typeof method !== "function") return;
  const value = (...args: unknown[]): unknown =>
    around(args, () => Reflect.apply(method, module, args));
  Object.defineProperty(value, "length", { value: method.length });
  Object.defineProperty(module, name, { value, writable: true, configurable: true });
}

function runInModule<T>(module: Module, args: unknown[], forward: () => T): T {
  return scope(() => {
    const isOutermost = context.modules.length === 0;
    if (isOutermost) {
      context.epoch++;
      context.moduleNames = undefined;
      for (const tensor of tensorsIn(args)) tensor.bindDims();
    }
    const perturbed =
      isOutermost && context.isTraining && !isIntercepted() ? module.parameters() : [];
    context.modules.push(module);
    try {
      for (const parameter of perturbed) parameter.perturb();
      return interceptable("module", [module, args], forward);
    } finally {
      context.modules.pop();
      for (const parameter of perturbed) parameter.settle();
    }
  });
}

function isEntryOf<T>(
  entry: [string, unknown],
  type: abstract new (...args: never[]) => T,
): entry is [string, T] {
  return entry[1] instanceof type;
}

function namedMembers(root: Module): [string, unknown][] {
  const names = new Map<unknown, string>();
  const visit = (value: unknown, name: string): void => {
    const holdsOthers = value instanceof Module || Array.isArray(value);
    if (names.has(value) || !(holdsOthers || value instanceof Parameter)) return;
    names.set(value, name);
    if (!holdsOthers) return;
    for (const [key, child] of Object.entries(value)) visit(child, name ? `${name}.${key}` : key);
  };
  visit(root, "");
  return [...names].map(([member, name]) => [name, member]);
}
