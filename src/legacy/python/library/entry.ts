import type { DType } from "../../graph/data";
import type { LayerBuilder } from "../../resolve/builder";
import { readDType } from "../../resolve/extern-data";
import { describe, type Py, Untranslatable } from "../values";

/** A function of TensorFlow or RETURNN. */
export interface Entry {
  /** Without `math.`, `nn.` or `compat.v1.`: `tf.log`, `returnn.safe_log`. */
  readonly names: readonly string[];
  /** As `ordered` reads it. */
  readonly signature: string;
  readonly build: (layer: LayerBuilder, ...args: Py[]) => Py;
}

export function entry(names: string, signature: string, build: Entry["build"]): Entry {
  return { names: names.split(" "), signature, build };
}

/** Reads `"float32"`, `tf.float32` or `numpy.float32`. */
export function asDType(value: Py): DType {
  const name = typeof value === "string" ? value : describe(value).replace(/^(tf|numpy)\./, "");
  const dtype = readDType(name);
  if (!dtype) throw new Untranslatable(`nn has no tensors of the dtype ${describe(value)}`);
  return dtype;
}
