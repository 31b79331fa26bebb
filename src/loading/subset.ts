// `custom_param_importer: "subset"`: a variable of another size keeps the values that still fit.
import type { Layer } from "../legacy/graph/frame";
import type { Variable } from "../legacy/graph/variable";
import type { Net } from "../legacy/net";
import type { HostArray } from "../weights/host-array";

/** For each axis, the sizes of its parts, such as an LSTM's four gates. Each is cut on its own. */
export type Parts = readonly (readonly number[])[];

const sum = (sizes: readonly number[]): number => sizes.reduce((total, size) => total + size, 0);

/** `copy`, and the classes that RETURNN derives from it. */
const copies = ["copy", "dropout", "scaled_grad", "batch_norm", "cast", "tikhonov_regularization"];

/** The sizes of what a layer reads, seen through copies. */
function sourceSizes(layer: Layer): number[] {
  const names = [layer.dict?.get("from") ?? "data"].flat();
  return names.flatMap((name) => {
    const source = layer.references.get(String(name));
    if (source && copies.includes(source.className) && !source.synthetic)
      return sourceSizes(source);
    return (source?.data.sparseDim ?? source?.data.feature)?.size ?? 0;
  });
}

/** None for the cells whose parts are not known here. */
export function partsOf(net: Net, { name, shape }: Variable): Parts | undefined {
  const owner = net.layers.find(({ parameters }) =>
    [...parameters.values()].some((variable) => variable.name === name),
  );
  const whole = shape.map((size) => [size]);
  const [folder, last] = [name.replace(/[^/]*$/, ""), name.replace(/^.*\//, "")];
  if (!owner || !["W", "W_re", "b"].includes(last)) return whole;
  if (["linear", "softmax"].includes(owner.className)) {
    const axis = owner.dict?.get("use_transposed_weights") ? 1 : 0;
    const sizes = sourceSizes(owner);
    const isSplit = last === "W" && !sizes.includes(0) && sum(sizes) === shape[axis];
    return isSplit ? whole.with(axis, sizes) : whole;
  }
  if (!["rec", "rnn_cell", "twod_lstm"].includes(owner.className)) return whole;
  const [units, gates] = net.variables.get(`${folder}W_re`)?.shape ?? [];
  return gates === 4 * units ? whole.with(-1, [units, units, units, units]) : undefined;
}

/** RETURNN's guess at the parts that a stored shape had. None if it has none. */
export function storedParts(parts: Parts, shape: readonly number[]): Parts | undefined {
  if (parts.length !== shape.length) return undefined;
  const became = new Map<number, number>();
  parts.forEach((sizes, axis) => {
    const each = shape[axis] / sizes.length;
    if (new Set(sizes).size === 1 && Number.isInteger(each)) became.set(sizes[0], each);
  });
  const guessed = parts.map((sizes, axis) => {
    if (sizes.length === 1) return [shape[axis]];
    const old = sizes.map((size) => became.get(size) ?? 0);
    const open = [...sizes.keys()].filter((index) => !became.has(sizes[index]));
    for (const index of open.slice(0, -1))
      old[index] = Math.min(sizes[index], shape[axis] - sum(old));
    old[open.at(-1) ?? 0] += shape[axis] - sum(old);
    return old;
  });
  return guessed.flat().every((size) => size >= 0) ? guessed : undefined;
}

/** For each index along each of the variable's axes, the stored index that it takes, or -1. */
export function keptIndices(parts: Parts, stored: Parts): number[][] {
  return parts.map((sizes, axis) =>
    sizes.flatMap((size, part) => {
      const start = sum(stored[axis].slice(0, part));
      return Array.from({ length: size }, (_, i) => (i < stored[axis][part] ? start + i : -1));
    }),
  );
}

export function pasteKept(stored: HostArray, kept: number[][], into: HostArray): HostArray {
  const paste = (axis: number, from: number, to: number): void => {
    if (axis === kept.length) into.values[to] = stored.values[from];
    else
      kept[axis].forEach((source, target) => {
        if (source >= 0)
          paste(axis + 1, from * stored.shape[axis] + source, to * into.shape[axis] + target);
      });
  };
  paste(0, 0, 0);
  return into;
}
