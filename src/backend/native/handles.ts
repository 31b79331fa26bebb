// Makes a reshape free. Tensors of several shapes share one record of values, and TensorFlow is
// asked for a handle of another shape only when an op needs one.
import * as tf from "@tensorflow/tfjs-core";
import { DataHandle } from "../bookkeeping";
import type { DType, Shape } from "../primitives";
import { sameShape } from "../shapes";
import { constantId, dtypeNumbers, type Handle, nativeBackend, type ValueRecord } from "./addon";

/** A `dataId` that holds the package's record, which the package would keep in a weak map. */
class NativeData extends DataHandle {
  record: ValueRecord | undefined = undefined;
}

function keepRecordsInIds(): void {
  const backend = nativeBackend();
  const { tensorMap: records } = backend;
  const [get, set, has, remove] = [
    records.get.bind(records),
    records.set.bind(records),
    records.has.bind(records),
    records.delete.bind(records),
  ];
  records.get = (dataId) => (dataId instanceof NativeData && dataId.record) || get(dataId);
  records.has = (dataId) =>
    dataId instanceof NativeData ? dataId.record !== undefined : has(dataId);
  records.set = (dataId, record) => {
    if (dataId instanceof NativeData) dataId.record = record;
    else set(dataId, record);
  };
  records.delete = (dataId) => {
    for (const { id } of records.get(dataId).reshaped ?? []) backend.binding.deleteTensor(id);
    if (!(dataId instanceof NativeData)) return remove(dataId);
    dataId.record = undefined;
    return true;
  };
  backend.write = (values, shape, dtype) => {
    const dataId = new NativeData();
    backend.move(dataId, values, shape, dtype, 1);
    return dataId;
  };
}

/** The id of a handle on the values of `x` that has the shape. */
export function handleId(x: tf.TensorInfo, shape: Shape = x.shape): number {
  const { binding, tensorMap } = nativeBackend();
  const record = tensorMap.get(x.dataId);
  if (record.values) {
    record.shape = [...shape];
    record.id = binding.createTensor(shape, record.dtype, record.values);
    record.values = null;
  }
  if (sameShape(record.shape, shape)) return record.id;
  let handle = record.reshaped?.find((known) => sameShape(known.shape, shape));
  if (!handle) {
    [handle] = binding.executeOp("Reshape", [], [record.id, constantId(shape)], 1);
    (record.reshaped ??= []).push(handle);
  }
  return handle.id;
}

/** The shape in which TensorFlow has the values of `x`. */
export const storedShape = (x: tf.Tensor): Shape => nativeBackend().tensorMap.get(x.dataId).shape;

const dtypes = new Map(
  Object.entries(dtypeNumbers).map(([name, number]) => [number, name as DType]),
);

export function tensorOf({ id, shape: stored, dtype }: Handle, shape: Shape = stored): tf.Tensor {
  const dataId = new NativeData();
  dataId.record = { shape: stored, dtype, id, values: null, refCount: 1 };
  return tf.engine().makeTensorFromTensorInfo({
    dataId,
    shape: shape as number[],
    dtype: dtypes.get(dtype) as DType,
  });
}

export function reshape({ dataId, dtype }: tf.Tensor, shape: Shape): tf.Tensor {
  const record = nativeBackend().tensorMap.get(dataId);
  // The result must not change with an array that the caller still has.
  if (record.values) handleId({ dataId, dtype, shape: [...shape] });
  record.refCount++;
  return tf.engine().makeTensorFromTensorInfo({ dataId, dtype, shape: shape as number[] });
}

/** Also for the package's own kernels, which optimisers call. */
export function shareHandles(): void {
  keepRecordsInIds();
  const backend = nativeBackend();
  const idsOf = backend.getInputTensorIds.bind(backend);
  backend.getInputTensorIds = (inputs) =>
    inputs.map((x) =>
      x.dataId instanceof NativeData || backend.tensorMap.has(x.dataId)
        ? handleId(x)
        : idsOf([x])[0],
    );
}
