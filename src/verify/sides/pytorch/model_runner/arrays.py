"""Between the model's tensors, whose axes are dims, and the labelled arrays of a verification."""

from __future__ import annotations

from typing import Any, Dict, Sequence

import numpy
import torch
from returnn.tensor import Dim, Tensor, TensorDict

from .places import Refusal

Json = Dict[str, Any]

_OTHER_NET = "Is it the model of this net? If it was migrated with --data, give the same here."


def is_beam(dim: Dim) -> bool:
    return hasattr(dim, "scores")


def kind_of(dim: Dim) -> str:
    # The support file marks a batch that frames or chunks were merged into.
    is_batch = dim.is_batch_dim() or hasattr(dim, "holds_sequences")
    return "batch" if is_batch else "dynamic" if dim.dimension is None else "static"


def _lengths(dim: Dim, rows: Sequence[Dim], size: int) -> list[int] | None:
    """One for each sequence or hypothesis; none if the dim has none of that form."""
    if kind_of(dim) != "dynamic":
        return None
    shape = [int(row.get_dim_value()) for row in rows]
    sizes = dim.dyn_size_ext
    if sizes is None or sizes.raw_tensor is None or not sizes.dims:
        return [size] * int(numpy.prod(shape)) if rows else None
    if all(own in rows for own in sizes.dims):
        return list(sizes.copy_compatible_to_dims_raw(rows).expand(shape).flatten().tolist())
    return list(sizes.raw_tensor.tolist()) if len(sizes.dims) == 1 else None


def to_bytes(raw: torch.Tensor) -> tuple[str, bytes]:
    dtype = "bool" if raw.dtype == torch.bool else "float32" if raw.is_floating_point() else "int32"
    return dtype, raw.detach().to("cpu", getattr(torch, dtype)).numpy().tobytes()


def to_array(tensor: Tensor, beams: Sequence[Dim] = ()) -> tuple[Json, bytes]:
    """With a beam, the order is batch, beam and the rest."""
    dims, raw = list(tensor.dims), tensor.raw_tensor
    batch = [dim for dim in dims if dim.is_batch_dim()]
    beam = [dim for dim in dims if batch and (is_beam(dim) or dim in beams)]
    if beam:
        order = [dims.index(dim) for dim in batch + beam]
        order += [axis for axis in range(len(dims)) if axis not in order]
        dims, raw = [dims[axis] for axis in order], raw.permute(order)
    axes = []
    for dim, size in zip(dims, raw.shape):
        lengths = _lengths(dim, batch + beam, size)
        axis = {"kind": kind_of(dim), "name": dim.name or "", "size": size}
        axes.append(axis if lengths is None else {**axis, "lengths": lengths})
    dtype, values = to_bytes(raw)
    return {"dtype": dtype, "axes": axes, "hasBeam": bool(beam)}, values


def from_bytes(values: bytes, dtype: str, shape: Sequence[int]) -> torch.Tensor:
    return torch.from_numpy(numpy.frombuffer(values, dtype).reshape(shape).copy())


def _dims_for(template: Tensor, axes: Sequence[Json]) -> list[Dim] | None:
    """None if the axes cannot be the input's dims, in their order or another."""
    free, dims = list(template.dims), []
    for axis in axes:
        wanted = (axis["kind"], axis["size"] if axis["kind"] == "static" else None)
        fitting = [at for at, dim in enumerate(free) if (kind_of(dim), dim.dimension) == wanted]
        if not fitting:
            return None
        dims.append(free.pop(fitting[0]))
    return None if free else dims


def _set_sizes(dims: Sequence[Dim], axes: Sequence[Json]) -> None:
    batch = [dim for dim in dims if dim.is_batch_dim()]
    for dim, axis in zip(dims, axes):
        if axis["kind"] == "static":
            continue
        lengths = axis.get("lengths") if batch else None
        sizes = torch.tensor(axis["size"] if lengths is None else lengths, dtype=torch.int32)
        over = [] if lengths is None else batch
        dim.dyn_size_ext = Tensor(dim.name or "size", over, "int32", raw_tensor=sizes)


class Inputs:
    """The entries of `extern_data`, which each batch fills anew."""

    def __init__(self, options: Json, device: str) -> None:
        self.templates = TensorDict()
        self.templates.update(options, auto_convert=True)
        self.device = device

    def fill(self, arrays: Sequence[Json], blobs: Sequence[bytes]) -> TensorDict:
        for template in self.templates.data.values():
            for dim in template.dims:
                dim.reset_eager()
        filled = TensorDict()
        for array, values in zip(arrays, blobs):
            key, axes = array["key"], array["axes"]
            if key not in self.templates.data:
                continue
            template = self.templates[key]
            dims = _dims_for(template, axes)
            if dims is None:
                own = ", ".join(dim.short_repr() for dim in template.dims)
                raise Refusal(
                    f'its input "{key}" has the dims [{own}], and the net\'s is {array["shown"]}.',
                    _OTHER_NET,
                )
            _set_sizes(dims, axes)
            raw = from_bytes(values, array["dtype"], [axis["size"] for axis in axes])
            raw = raw.permute([dims.index(dim) for dim in template.dims]).contiguous()
            tensor = template.copy_template()
            tensor.raw_tensor = raw.to(self.device, getattr(torch, template.dtype))
            filled.data[key] = tensor
        return filled
