"""Axes whose lengths go by frame or by step, as in a loop's history or a sliding slice."""

from typing import Any

import fetches
import numpy


def _is_fetchable(sizes: Any) -> bool:
    return sizes is not None and fetches.is_readable(sizes.placeholder)


def _sizes_by_frame(data: Any) -> dict[int, Any]:
    """By axis. The sizes are None where they stay inside a loop."""
    found: dict[int, Any] = {}
    for axis, dim in enumerate(data.dim_tags):
        sizes = dim.dyn_size_ext
        if axis == data.batch_dim_axis or dim.dimension is not None or sizes is None:
            continue
        if not _is_fetchable(sizes):
            found[axis] = None
        elif any(not own.is_batch_dim() for own in sizes.dim_tags):
            found[axis] = sizes
    return found


def fetch(data: Any) -> dict[int, Any]:
    def own_lengths(sizes: Any) -> dict[int, Any]:
        lengths = {axis: fetches.lengths_of(sizes, axis) for axis in range(sizes.batch_ndim)}
        return {axis: tensor for axis, tensor in lengths.items() if tensor is not None}

    return {
        axis: {} if sizes is None else {"sizes": sizes.placeholder, "lengths": own_lengths(sizes)}
        for axis, sizes in _sizes_by_frame(data).items()
    }


def _spread(values: Any, places: list[int], rank: int) -> Any:
    """Puts each axis of `values` at its place among `rank` axes."""
    ordered = numpy.transpose(values, numpy.argsort(places))
    return numpy.expand_dims(ordered, tuple(axis for axis in range(rank) if axis not in places))


def _within(data: Any, shape: tuple[int, ...], axis: int, found: dict[str, Any]) -> Any:
    """Where `axis` is within its length for some unpadded frame."""
    if not found:
        return _spread(numpy.arange(shape[axis]) == 0, [axis], len(shape))
    size_dims = data.dim_tags[axis].dyn_size_ext.dim_tags
    dims = [*data.dim_tags, *(dim for dim in size_dims if dim not in data.dim_tags)]
    places, rank = [dims.index(dim) for dim in size_dims], len(dims)
    within = _spread(numpy.arange(shape[axis]), [axis], rank) < _spread(
        found["sizes"], places, rank
    )
    batch = next((place for place, dim in enumerate(dims) if dim.is_batch_dim()), None)
    for own, lengths in found["lengths"].items() if batch is not None else ():
        frames = _spread(numpy.arange(found["sizes"].shape[own]), [places[own]], rank)
        within = within & (frames < _spread(lengths, [batch or 0], rank))
    return within.any(axis=tuple(range(len(shape), rank)))


def unpadded(data: Any, values: Any, found: dict[int, Any]) -> tuple[Any, Any]:
    """The values, cut to the longest length and zero past each, and where they are defined."""
    defined = numpy.ones(values.shape, bool)
    for axis, sizes in found.items():
        defined &= _within(data, values.shape, axis, sizes)
    for axis in found:
        others = tuple(other for other in range(values.ndim) if other != axis)
        kept = numpy.flatnonzero(defined.any(axis=others))
        values, defined = values.take(kept, axis), defined.take(kept, axis)
    return numpy.where(defined, values, numpy.zeros_like(values)), defined
