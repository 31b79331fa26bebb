import type { Py } from "./values";

/** The variables of one call of a function. */
export class Environment {
  private readonly variables = new Map<string, Py>();

  constructor(private readonly outer: (name: string) => Py) {}

  get(name: string): Py {
    const value = this.variables.get(name);
    return value === undefined ? this.outer(name) : value;
  }

  set(name: string, value: Py): void {
    this.variables.set(name, value);
  }

  inner(): Environment {
    return new Environment((name) => this.get(name));
  }
}
