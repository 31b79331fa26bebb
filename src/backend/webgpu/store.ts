// The tensors of the WebGPU back end, as TensorFlow.js wants them kept. Every entry takes 32 bits.
import * as tf from "@tensorflow/tfjs-core";
import { DeviceError } from "../device-error";
import type { DType, Shape } from "../primitives";
import { sizeOf } from "../shapes";
import type { Channel } from "./channel";
import type { Shader } from "./shaders/shader";

type Values = Float32Array<ArrayBuffer> | Int32Array<ArrayBuffer>;

/** It is its tensors' `dataId` too. */
interface Entry {
  readonly shape: Shape;
  readonly dtype: tf.DataType;
  references: number;
  /** Absent until a shader needs the values. */
  buffer?: number;
  host?: Values;
}

/** Values up to this count stay on the host too, which spares waiting for lengths and indices. */
const mostKeptOnHost = 2 ** 14;

const entryOf = ({ dataId }: tf.TensorInfo): Entry => dataId as Entry;
const arrayFor = (dtype: tf.DataType): Float32ArrayConstructor | Int32ArrayConstructor =>
  dtype === "float32" ? Float32Array : Int32Array;

export class Store extends tf.KernelBackend {
  private readonly compiled = new Map<Shader, number>();
  private entries = 0;
  private lastBuffer = 0;

  constructor(readonly channel: Channel) {
    super();
  }

  override write(values: tf.backend_util.BackendValues, shape: Shape, dtype: tf.DataType): object {
    const host = new (arrayFor(dtype))(sizeOf(shape));
    host.set(values as tf.TypedArray);
    return this.add({ shape, dtype, references: 1, host });
  }

  /** Takes `host` over, with no copy. */
  adopt(host: Values, shape: Shape): tf.Tensor {
    const dtype = host instanceof Float32Array ? "float32" : "int32";
    return tensorOf(this.add({ shape, dtype, references: 1, host }), shape);
  }

  override readSync(dataId: object): tf.TypedArray {
    const entry = dataId as Entry;
    const values = this.valuesOf(entry);
    if (entry.dtype === "bool") return Uint8Array.from(values);
    return values === entry.host ? values.slice() : values;
  }

  override async read(dataId: object): Promise<tf.TypedArray> {
    return this.readSync(dataId);
  }

  override refCount(dataId: object): number {
    return (dataId as Entry).references;
  }

  override incRef(dataId: object): void {
    (dataId as Entry).references++;
  }

  override disposeData(dataId: object, force = false): boolean {
    const entry = dataId as Entry;
    if (entry.references === 0) return true;
    entry.references = force ? 0 : entry.references - 1;
    if (entry.references > 0) return false;
    if (entry.buffer !== undefined) this.channel.send(["free", entry.buffer]);
    entry.buffer = entry.host = undefined;
    this.entries--;
    return true;
  }

  override numDataIds(): number {
    return this.entries;
  }

  override memory(): { unreliable: boolean } {
    return { unreliable: false };
  }

  override floatPrecision(): 32 {
    return 32;
  }

  override dispose(): void {
    this.channel.close();
  }

  /** A tensor whose values shaders are to write. */
  allocate(shape: Shape, dtype: DType): tf.Tensor {
    this.channel.keepPace();
    const bytes = this.bytesFor(shape);
    const buffer = ++this.lastBuffer;
    this.channel.send(["allocate", buffer, bytes], bytes);
    return tensorOf(this.add({ shape, dtype, references: 1, buffer }), shape);
  }

  /** `args` starts with the number of threads. */
  dispatch(shader: Shader, tensors: readonly tf.TensorInfo[], args: readonly number[]): void {
    let id = this.compiled.get(shader);
    if (id === undefined) {
      this.compiled.set(shader, (id = this.compiled.size));
      this.channel.send(["compile", id, shader.code, tensors.length - 1]);
    }
    const buffers = tensors.map((x) => this.bufferOf(entryOf(x)));
    this.channel.send(["dispatch", id, buffers, args]);
  }

  private add(entry: Entry): Entry {
    this.entries++;
    return entry;
  }

  private bytesFor(shape: Shape): number {
    const bytes = 4 * Math.max(1, sizeOf(shape));
    const { name, maxBytes } = this.channel.adapter;
    if (bytes <= maxBytes) return bytes;
    const [wanted, most] = [Math.ceil(bytes / 2 ** 20), Math.floor(maxBytes / 2 ** 20)];
    throw new DeviceError(
      `A tensor of shape [${shape.join(", ")}] takes ${wanted} MiB, and a buffer of the WebGPU device (${name}) holds at most ${most} MiB.\n` +
        "  Use a smaller batch or beam, or --device cpu.",
    );
  }

  private bufferOf(entry: Entry): number {
    if (entry.buffer !== undefined) return entry.buffer;
    const bytes = this.bytesFor(entry.shape);
    const host = this.valuesOf(entry);
    // An upload takes the array's memory with it.
    const sent =
      host.length === 0 ? Int32Array.of(0) : host.length > mostKeptOnHost ? host : host.slice();
    if (sent === host) entry.host = undefined;
    entry.buffer = ++this.lastBuffer;
    this.channel.send(["upload", entry.buffer, sent.buffer], bytes);
    return entry.buffer;
  }

  private valuesOf(entry: Entry): Values {
    if (entry.host) return entry.host;
    if (entry.buffer === undefined) throw new Error("The tensor is disposed.");
    const size = sizeOf(entry.shape);
    const values = new (arrayFor(entry.dtype))(this.channel.read(entry.buffer, 4 * size));
    if (size <= mostKeptOnHost) entry.host = values;
    return values;
  }
}

function tensorOf(entry: Entry, shape: Shape): tf.Tensor {
  const info = { dataId: entry, dtype: entry.dtype, shape: [...shape] };
  return tf.engine().makeTensorFromTensorInfo(info);
}

export const store = (): Store => tf.backend() as Store;

export function reshapeInPlace(x: tf.TensorInfo, shape: Shape): tf.Tensor {
  store().incRef(x.dataId);
  return tensorOf(entryOf(x), shape);
}

/** A new tensor that `fill` writes with shaders. */
export function produce(shape: Shape, dtype: tf.DataType, fill: (y: tf.Tensor) => void): tf.Tensor {
  const y = store().allocate(shape, dtype as DType);
  try {
    fill(y);
  } catch (error) {
    y.dispose();
    throw error;
  }
  return y;
}

/** Runs one shader, by default with a thread for each entry of the result. */
export function compute(
  shader: Shader,
  inputs: readonly tf.TensorInfo[],
  result: { readonly shape: Shape; readonly dtype: tf.DataType; readonly threads?: number },
  args: readonly number[] = [],
): tf.Tensor {
  const { shape, dtype, threads = sizeOf(shape) } = result;
  return produce(shape, dtype, (y) => store().dispatch(shader, [...inputs, y], [threads, ...args]));
}
