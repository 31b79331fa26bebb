import { loadWeights, type WeightsSource } from "../weights";
import { context } from "./context";
import { interceptable, isIntercepted } from "./intercept";
import { Parameter } from "./parameter";
import { scope, tensorsIn } from "./scope";

/** Owns parameters and other modules as attributes. The constructor declares; `forward` computes. */
export class Module {
  constructor() {
    const forward: unknown = Reflect.get(this, "forward");
    if (typeof forward !== "function") return;
    Object.defineProperty(this, "forward", {
      value: (...args: unknown[]): unknown =>
        runInModule(this, args, () => Reflect.apply(forward, this, args)),
      writable: true,
      configurable: true,
    });
  }

  /** Every parameter once, under the first attribute chain that leads to it. */
  namedParameters(): [name: string, parameter: Parameter][] {
    return namedMembers(this).filter((entry) => isEntryOf(entry, Parameter));
  }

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

  static repeat<T extends Module>(count: number, make: (index: number) => T): ModuleList<T> {
    return new ModuleList(Array.from({ length: count }, (_, index) => make(index)));
  }

  get length(): number {
    return this.#modules.length;
  }

  map<U>(map: (module: T, index: number) => U): U[] {
    return this.#modules.map((module, index) => map(module, index));
  }

  entries(): IterableIterator<[number, T]> {
    return this.#modules.entries();
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#modules.values();
  }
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
