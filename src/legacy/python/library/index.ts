// What imported names mean.
import type { LayerBuilder } from "../../resolve/builder";
import { numberLibrary } from "../builtins";
import {
  type Arguments,
  type Operator,
  ordered,
  type Py,
  PyObject,
  Untranslatable,
} from "../values";
import { creation } from "./creation";
import { elementwise } from "./elementwise";
import type { Entry } from "./entry";
import { files } from "./files";
import { grids, meshGrid } from "./grids";
import { ordering } from "./ordering";
import { positions } from "./positions";
import { products } from "./products";
import { random } from "./random";
import { reductions } from "./reductions";
import { shapes } from "./shapes";
import { transducers } from "./transducer";

export const entries: ReadonlyMap<string, Entry> = new Map(
  [
    elementwise,
    reductions,
    creation,
    files,
    shapes,
    grids,
    ordering,
    positions,
    products,
    random,
    transducers,
  ]
    .flat()
    .flatMap((entry) => entry.names.map((name) => [name, entry])),
);

/** The many paths to one function, over the versions of TensorFlow and RETURNN. */
const spellings: readonly (readonly [RegExp, string])[] = [
  [/^(TFUtil|returnn\.tf\.util\.(basic|data)|returnn\.tensor)\./, "returnn."],
  [/^(TFCompat|returnn\.tf\.compat|returnn\.tf_compat)\.v[12]\b/, "tf"],
  [/^(tensorflow|returnn\.tf(?=\.tf\b)\.tf)\b/, "tf"],
  [/^tf\.compat\.v[12]\b/, "tf"],
  [/^tf\.(math|nn|linalg|dtypes)\./, "tf."],
  [/^tf\.random\./, "tf.random_"],
  [/^returnn\.Tensor$/, "returnn.Data"],
  [/^(Config|returnn\.config)\.get_global_config$/, "returnn.get_global_config"],
];

/** What a library name needs of the layer's translation. */
export interface Importer {
  readonly layer: LayerBuilder;
  /** Names whose meaning depends on the net. */
  special(name: string): Py | undefined;
}

export function imported(importer: Importer, path: string): Py {
  const name = spellings.reduce((text, [pattern, usual]) => text.replace(pattern, usual), path);
  if (name === "tf.newaxis" || name === "numpy.newaxis") return null;
  if (name === "tf.meshgrid") return meshGrid(importer.layer);
  return numberLibrary.get(name) ?? importer.special(name) ?? new Imported(importer, name);
}

/** Importing always succeeds. A name without a translation matters only once it is used. */
class Imported extends PyObject {
  constructor(
    private readonly importer: Importer,
    readonly description: string,
  ) {
    super();
  }

  override get truth(): boolean {
    throw this.unknown();
  }

  override requireKnown(): void {
    throw this.unknown();
  }

  override attribute(name: string): Py {
    return imported(this.importer, `${this.description}.${name}`);
  }

  override call(args: Arguments): Py {
    const entry = entries.get(this.description);
    if (!entry) throw this.unknown();
    return entry.build(this.importer.layer, ...ordered(this.description, entry.signature, args));
  }

  /** Dtypes are compared by name; what anything else equals is not known. */
  override operate(operator: Operator, left: Py, right: Py): Py | undefined {
    if (operator !== "==" && operator !== "!=") return undefined;
    const other = left === this ? right : left;
    const dtype = /^tf\.(float32|int32|bool)$/.exec(this.description)?.[1];
    if (!dtype || typeof other !== "string") throw this.unknown();
    return (dtype === other) === (operator === "==");
  }

  private unknown(): Untranslatable {
    return new Untranslatable(`${this.description} has no translation`);
  }
}
