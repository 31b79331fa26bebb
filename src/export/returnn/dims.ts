// The dim tags of a config.
import { batchDim, type Dim, singleStepDim } from "../../nn";
import { NamePool, snakeCase } from "./names";
import { pythonString } from "./python";

/**
 * A static dim gets a tag of its own even if it is derived: RETURNN simplifies sums and products
 * by other rules than nn. A derived dynamic dim is written as such, as it has no lengths otherwise.
 */
export class DimTags {
  readonly definitions: string[] = [];
  readonly imports = new Set<string>();
  readonly #names: [Dim, string][] = [];
  readonly #pool = new NamePool(["batch_dim", "single_step_dim"]);

  spell(dim: Dim): string {
    if (dim === singleStepDim || dim.equals(batchDim)) {
      return this.#imported(dim === singleStepDim ? "single_step_dim" : "batch_dim");
    }
    const name = this.#names.find(([own]) => own.equals(dim))?.[1] ?? this.#define(dim);
    const priority = dim.matchPriority;
    return priority === 0 ? name : `${name}.copy(same_as_self=True, match_priority=${priority})`;
  }

  #imported(name: string): string {
    this.imports.add(name);
    return name;
  }

  #define(dim: Dim): string {
    const value = this.#derived(dim) ?? this.#plain(dim);
    const words = dim.name.replace(/\*(?=\d)/g, " x").replace(/\/\^?/g, " by ");
    const stem = snakeCase(words)
      .slice(0, 40)
      .replace(/^(?=\d)|^$/, "d")
      .replace(/_$/, "");
    const name = this.#pool.take(`${stem}_dim`);
    this.#names.push([dim, name]);
    this.definitions.push(`${name} = ${value}`);
    return name;
  }

  #plain(dim: Dim): string {
    const maker = this.#imported(dim.kind === "feature" ? "FeatureDim" : "SpatialDim");
    // RETURNN makes names of operations from it.
    const description = dim.name.replace(/[^\w.:+*-]+/g, "_").replace(/^(?![A-Za-z\d])/, "dim");
    return `${maker}(${pythonString(description)}${dim.isStatic ? `, ${dim.size}` : ""})`;
  }

  #derived({ derivation, isStatic }: Dim): string | undefined {
    if (!derivation || isStatic) return undefined;
    const { op, parts, number } = derivation;
    const names = parts.map((part) => this.spell(part));
    if (op === "ceilDiv") return `${names[0]}.ceildiv_right(${names[1] ?? number})`;
    if (op === "floorDiv") return `${names[0]} // ${names[1] ?? number}`;
    if (op === "mul") return [...names, ...(number === 1 ? [] : [number])].join(" * ");
    return (
      names.join(" + ") + (number === 0 ? "" : ` ${number < 0 ? "-" : "+"} ${Math.abs(number)}`)
    );
  }
}
