// The other names and layouts under which a checkpoint may hold a variable.
import type { Checkpoint } from "./checkpoint";
import { elementCount, type HostArray } from "./host-array";
import { applySteps, concatArrays } from "./steps";
import type { VariableShape } from "./weight-source";

/** A variable as it can be made from a checkpoint. */
export interface Stored {
  /** The checkpoint's variables that it is made of. */
  readonly sources: readonly string[];
  readonly shape: readonly number[];
  read(): HostArray;
  /** Set if it was written by the other family of LSTM cells: the scope of that LSTM. */
  readonly convertedLstm?: string;
}

/** A checkpoint without the variables that the net takes under their own names. */
type Spare = Pick<Checkpoint, "variables" | "read">;

export function storedAs(checkpoint: Spare, name: string): Stored | undefined {
  const shape = checkpoint.variables.get(name)?.shape;
  return shape && { sources: [name], shape, read: () => checkpoint.read(name) };
}

/** Batch norm's statistics have axes of size 1 before `param_version` 2. */
export function fitBatchNorm(stored: Stored, { name, shape }: VariableShape): Stored {
  const squeezed = (sizes: readonly number[]): string => sizes.filter((size) => size !== 1).join();
  if (!name.includes("batch_norm/") || squeezed(stored.shape) !== squeezed(shape)) return stored;
  return { ...stored, shape, read: () => ({ ...stored.read(), shape: [...shape] }) };
}

/** By `param_version`, `mean` is called LAYER_DATA_mean, mean or v2_mean. */
function batchNormAlias(spare: Spare, name: string): Stored | undefined {
  const pattern = /^(.*batch_norm\/)(?:.*_)?(beta|gamma|mean|variance)$/;
  const role = (variable: string): string | undefined => pattern.exec(variable)?.slice(1).join();
  const wanted = role(name);
  const found = wanted ? [...spare.variables.keys()].filter((other) => role(other) === wanted) : [];
  return found.length === 1 ? storedAs(spare, found[0]) : undefined;
}

/** Where TensorFlow's LSTM cells have kept their variables. They share one layout. */
const cellScopes = [
  "rnn/lstm_cell",
  "lstm_cell",
  "rnn/basic_lstm_cell",
  "basic_lstm_cell",
  "lstm_fused_cell",
  "lstm_block_wrapper",
  "cudnn/params_canonical/rnn/multi_rnn_cell/cell_0/cudnn_compatible_lstm_cell",
];
const olderNames = new Map([
  ["kernel", "weights"],
  ["bias", "biases"],
]);

/** cuDNN's first format: input matrices, recurrent matrices, and the biases of both, by gate. */
function cudnnVariable(spare: Spare, scope: string, part: string): Stored | undefined {
  const names = Array.from(
    { length: 16 },
    (_, i) => `${scope}/cudnn/CudnnRNNParamsToCanonical:${i}`,
  );
  const sizes = names.map((name) => elementCount(spare.variables.get(name)?.shape ?? [0]));
  const [units, inputs] = [sizes[15], sizes[0] / sizes[15]];
  const fits = sizes.every((size, i) => size === units * (i < 4 ? inputs : i < 8 ? units : 1));
  if (!fits || !Number.isInteger(inputs)) return undefined;
  // cuDNN has the gates as input, forget, cell, output; TensorFlow's cells swap the middle two.
  const gates = [0, 2, 1, 3];
  const matrix = (first: number, rows: number): HostArray =>
    concatArrays(
      gates.map((gate) =>
        applySteps(spare.read(names[first + gate]), [
          { op: "reshape", shape: [units, rows] },
          { op: "transpose", order: [1, 0] },
        ]),
      ),
      1,
    );
  const bias = (): HostArray => {
    const [sum, other] = [8, 12].map((first) =>
      concatArrays(
        gates.map((gate) => spare.read(names[first + gate])),
        0,
      ),
    );
    other.values.forEach((value, i) => (sum.values[i] += value));
    return sum;
  };
  if (part === "bias") return { sources: names.slice(8), shape: [4 * units], read: bias };
  if (part !== "kernel") return undefined;
  const read = (): HostArray => concatArrays([matrix(0, inputs), matrix(4, units)], 0);
  return { sources: names.slice(0, 8), shape: [inputs + units, 4 * units], read };
}

function cellVariable(spare: Spare, scope: string, part: string): Stored | undefined {
  const names = cellScopes.flatMap((cell) =>
    [part, olderNames.get(part) ?? part].map((last) => `${scope}/${cell}/${last}`),
  );
  const name = names.find((candidate) => spare.variables.has(candidate));
  return name === undefined ? cudnnVariable(spare, scope, part) : storedAs(spare, name);
}

/** RETURNN's native cell and TensorFlow's cells have the first two gates in opposite order. */
const swapGates = (array: HostArray): HostArray =>
  applySteps(array, [{ op: "reorder", axis: -1, order: [1, 0, 2, 3] }]);
const hasFourGates = (shape: readonly number[], rank: number): boolean =>
  shape.length === rank && shape[rank - 1] % 4 === 0;

function convertedBias(bias: Stored | undefined, scope: string): Stored | undefined {
  if (!bias || !hasFourGates(bias.shape, 1)) return undefined;
  return { ...bias, read: () => swapGates(bias.read()), convertedLstm: scope };
}

function cellFromNative(spare: Spare, scope: string, part: string): Stored | undefined {
  const [input, recurrent, bias] = ["W", "W_re", "b"].map((last) =>
    storedAs(spare, `${scope}/${last}`),
  );
  if (part === "bias" && recurrent) return convertedBias(bias, scope);
  if (part !== "kernel" || !input || !recurrent) return undefined;
  if (
    ![input, recurrent].every(({ shape }) => hasFourGates(shape, 2) && shape[1] === input.shape[1])
  )
    return undefined;
  return {
    sources: [...input.sources, ...recurrent.sources],
    shape: [input.shape[0] + recurrent.shape[0], input.shape[1]],
    read: () => swapGates(concatArrays([input.read(), recurrent.read()], 0)),
    convertedLstm: scope,
  };
}

function nativeFromCell(spare: Spare, scope: string, part: string): Stored | undefined {
  if (part === "b") return convertedBias(cellVariable(spare, scope, "bias"), scope);
  const kernel = cellVariable(spare, scope, "kernel");
  if (!kernel || !hasFourGates(kernel.shape, 2)) return undefined;
  const [rows, columns] = kernel.shape;
  const inputs = Math.max(0, rows - columns / 4);
  const [start, end] = part === "W" ? [0, inputs] : [inputs, rows];
  return {
    sources: kernel.sources,
    shape: [end - start, columns],
    read: () => swapGates(applySteps(kernel.read(), [{ op: "slice", axis: 0, start, end }])),
    convertedLstm: scope,
  };
}

/** `netNames` are all of the net's variables: a `W` belongs to an LSTM if a `W_re` is beside it. */
export function findAlias(
  spare: Spare,
  name: string,
  netNames: ReadonlySet<string>,
): Stored | undefined {
  const cut = name.lastIndexOf("/");
  const [folder, part] = [name.slice(0, cut), name.slice(cut + 1)];
  const cell = cellScopes.find((candidate) => folder.endsWith(`/${candidate}`));
  if (cell !== undefined) {
    const scope = folder.slice(0, -cell.length - 1);
    return cellVariable(spare, scope, part) ?? cellFromNative(spare, scope, part);
  }
  if (["W", "W_re", "b"].includes(part) && netNames.has(`${folder}/W_re`))
    return nativeFromCell(spare, folder, part);
  return batchNormAlias(spare, name);
}
