// TensorFlow.js's own ops on this back end. Ours need none, but the tape and the optimisers do.
import { MathBackendCPU } from "@tensorflow/tfjs-backend-cpu";
import * as tf from "@tensorflow/tfjs-core";
import { binary, unary } from "../elementwise";
import { cast, filled, reshape } from "../layout";
import type { DType, Shape } from "../primitives";
import { store } from "./store";

// prettier-ignore
const binaries = {
  Add: "add", Sub: "sub", Multiply: "mul", RealDiv: "div", Pow: "pow", Maximum: "maximum",
} as const;
const unaries = { Abs: "abs", Sqrt: "sqrt", Square: "square" } as const;

type Kernel = (inputs: Record<string, tf.Tensor>, attrs: Record<string, unknown>) => tf.Tensor;

const onDevice: [string, Kernel][] = [
  ["Identity", ({ x }) => reshape(x, x.shape)],
  ["Reshape", ({ x }, { shape }) => reshape(x, shape as Shape)],
  ["Cast", ({ x }, { dtype }) => cast(x, dtype as DType)],
  ["ZerosLike", ({ x }) => filled(x.shape, 0, x.dtype)],
  ...Object.entries(binaries).map(([name, op]): [string, Kernel] => [
    name,
    ({ a, b }) => binary(op, a, b),
  ]),
  ...Object.entries(unaries).map(([name, op]): [string, Kernel] => [name, ({ x }) => unary(op, x)]),
];

/** Any other op, as a user's own optimiser may call it, takes its values to the host and back. */
function throughHost(kernelFunc: tf.KernelFunc): tf.KernelFunc {
  return ({ inputs, attrs }) => {
    // Its first use would print advice on other back ends.
    const host = Object.assign(new MathBackendCPU(), { firstUse: false }) as MathBackendCPU;
    const copy = (x?: tf.TensorInfo): tf.TensorInfo | undefined =>
      x && host.makeTensorInfo(x.shape, x.dtype, store().readSync(x.dataId));
    const copies = Array.isArray(inputs)
      ? inputs.map(copy)
      : Object.fromEntries(Object.entries(inputs).map(([name, x]) => [name, copy(x)]));
    const results = kernelFunc({ inputs: copies as tf.NamedTensorInfoMap, attrs, backend: host });
    const back = ({ dataId, shape, dtype }: tf.TensorInfo): tf.Tensor =>
      tf.engine().makeTensor(host.readSync(dataId) as tf.TypedArray, shape, dtype);
    return Array.isArray(results) ? results.map(back) : back(results);
  };
}

export function registerKernels(backendName: string): void {
  const kernels = new Map<string, tf.KernelFunc>();
  for (const { kernelName, kernelFunc } of tf.getKernelsForBackend("cpu"))
    kernels.set(kernelName, throughHost(kernelFunc));
  for (const [name, run] of onDevice)
    kernels.set(name, ({ inputs, attrs = {} }) => run(inputs as Record<string, tf.Tensor>, attrs));
  for (const [kernelName, kernelFunc] of kernels)
    tf.registerKernel({ kernelName, backendName, kernelFunc });
}
