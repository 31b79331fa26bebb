"""Becomes part of the config that `migrate --rnn-config` writes."""

from typing import Any

import numpy
from returnn.datasets.hdf import SimpleHDFWriter
from returnn.forward_iface import ForwardCallbackIface


class ArrayWriter(ForwardCallbackIface):
    """Writes one output to an HDF file, as the old task "forward" did."""

    def __init__(self, file: str, output: str) -> None:
        self.file, self.output = file, output
        self.writer: Any = None

    def process_seq(self, *, seq_tag: str, outputs: Any, **_: Any) -> None:
        values = outputs[self.output].raw_tensor
        if not any(dim.is_dynamic() for dim in outputs[self.output].dims):
            values = values[numpy.newaxis]
        if self.writer is None:
            dim = values.shape[-1] if values.ndim > 1 else None
            self.writer = SimpleHDFWriter(self.file, dim=dim, ndim=values.ndim)
        lengths = {axis: [size] for axis, size in enumerate(values.shape[:-1] or values.shape)}
        self.writer.insert_batch(values[numpy.newaxis], lengths, [seq_tag])

    def finish(self, **_: Any) -> None:
        if self.writer is not None:
            self.writer.close()
