"""Writes files with TensorFlow, NumPy and safetensors, and prints what they read from ours."""

import json
import os
import sys
import zipfile

import numpy as np
import safetensors.numpy
import tensorflow as tf
from returnn.tf.layers.rec import RecLayer

v1 = tf.compat.v1
v1.disable_eager_execution()
os.chdir(sys.argv[1])
counting = lambda *shape: np.arange(np.prod(shape)).reshape(shape)
listed = lambda arrays: {name: np.asarray(array).tolist() for name, array in arrays.items()}

for i, dtype in enumerate(["float16", "bfloat16", "float32", "float64", "int64"]):
    with tf.device("/cpu:%d" % (i % 2)):
        v1.get_variable(dtype, initializer=tf.cast(counting(2, 3) - 2, dtype))
for axis in (0, 1):
    v1.get_variable(
        "partitioned%d" % axis,
        [200, 130],
        initializer=lambda shape, dtype, partition_info: tf.slice(
            tf.cast(counting(200, 130), dtype), partition_info.var_offset, shape
        ),
        partitioner=v1.fixed_size_partitioner(3, axis),
    )
v1.Variable("text", name="note")
for i, size in enumerate([6] * 4 + [4] * 4 + [2] * 8):
    v1.Variable(np.float32(counting(size) + 10 * i), name="cudnn%d" % i)
names = {v.op.name: v for v in v1.global_variables() if v.op.name.startswith("cudnn")}
cudnn = v1.train.Saver({"l/cudnn/CudnnRNNParamsToCanonical:" + n[5:]: v for n, v in names.items()})
with v1.Session(config=v1.ConfigProto(device_count={"CPU": 2})) as session:
    session.run(v1.global_variables_initializer())
    v1.train.Saver(sharded=True).save(session, "./theirs")
    cudnn.save(session, "./cudnn")

arrays = {name: (counting(2, 3) - 2).astype(name) for name in ["<f2", "<f8", ">f4", "<i8", "|i1"]}
arrays["fortran"] = np.asfortranarray(counting(2, 3) - 2)
np.savez("plain.npz", **arrays)
np.savez_compressed("compressed.npz", **arrays)
np.savez("ragged.npz", data=np.array([[1], [1, 2]], object))
np.savez("huge.npz", data=np.array([2**40]))
zipfile.ZIP64_LIMIT = 1
np.savez("zip64.npz", **arrays)
safetensors.numpy.save_file({n: arrays[n] for n in ["<f2", "<f8", "<i8"]}, "theirs.safetensors")

reader = v1.train.NewCheckpointReader("./ours")
report = {
    "checkpoint": listed({n: reader.get_tensor(n) for n in reader.get_variable_to_shape_map()}),
    "npz": listed(np.load("ours.npz")),
    "safetensors": listed(safetensors.numpy.load_file("ours.safetensors")),
    "cudnn": listed(
        RecLayer.convert_cudnn_canonical_to_lstm_block(v1.train.NewCheckpointReader("./cudnn"), "l/")
    ),
}
with open("report.json", "w") as file:
    json.dump(report, file)
