"""Sizes and lengths of dims, and dims that follow from others."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import returnn.frontend as rf
import torch
from returnn.tensor import Dim, Tensor, batch_dim


def size(dim: Dim) -> int:
    """The static size, or the padded size in this batch."""
    return int(dim.get_dim_value())


def as_dims(dims: Dim | Sequence[Dim]) -> list[Dim]:
    return [dims] if isinstance(dims, Dim) else list(dims)


def is_beam(dim: Dim) -> bool:
    return hasattr(dim, "scores")


def is_batch(dim: Dim) -> bool:
    """True also for a batch that frames or chunks were merged into."""
    return dim.is_batch_dim() or hasattr(dim, "holds_sequences")


def length(dim: Dim) -> Tensor:
    """Each sequence's length along `dim`; a scalar for a static dim."""
    dim.complete_dyn_size()
    sizes = dim.get_size_tensor(device=rf.get_default_device())
    lengths = Tensor("length", sizes.dims, "int32", raw_tensor=sizes.raw_tensor.int())
    if lengths.dims or is_batch(dim) or not _is_unpadded(dim):
        return lengths
    return rf.expand_dim(lengths, batch_dim)


def _is_unpadded(dim: Dim) -> bool:
    """Whether it is a dim of sequences that all have its size, and so no lengths of their own."""
    parts = dim.derived_from_op.inputs if dim.derived_from_op else []
    return hasattr(dim, "is_unpadded") or any(_is_unpadded(part) for part in parts)


def dim_value(dim: Dim) -> Tensor:
    """The padded size, as a scalar."""
    return rf.constant(size(dim), dims=(), dtype="int32")


def spatial_dim(name: str, size: int) -> Dim:
    return Dim(size, name=name)


def dim_with_lengths(name: str, lengths: Tensor, size: int | None = None) -> Dim:
    """A dynamic dim. It is padded to `size`, or else to the longest sequence."""
    return _bind_lengths(Dim(None, name=name), lengths, size)


def _bind_lengths(dim: Dim, lengths: Tensor, size: int | None) -> Dim:
    dim.dyn_size_ext = Tensor(
        "length", lengths.dims, "int32", raw_tensor=lengths.raw_tensor.int().cpu()
    )
    if size is not None:
        # Unlike a capacity, this does not outlast the batch.
        dim._dyn_size_max_value = rf.constant(size, dims=(), dtype="int32", device="cpu")
    return dim


_loop_steps: list[object] = []


@contextlib.contextmanager
def loop_step() -> Iterator[None]:
    """Lengths that a dim is lent within a step of a loop hold for that step alone."""
    _loop_steps.append(object())
    try:
        yield
    finally:
        _loop_steps.pop()


def stand_in(dim: Dim | None, source: Dim, keep_lent: bool = False) -> Dim:
    """Lets `dim` stand for `source`, whose lengths it takes unless it has its own in this batch."""
    if dim is None or dim == source:
        return source if dim is None else dim
    now = [batch_dim.dyn_size_ext.raw_tensor, *_loop_steps]
    _, then = getattr(dim, "lent", (None, [None]))
    is_current = _has_lengths(dim) and [*map(id, then)] == [*map(id, now[: len(then)])]
    if has_own_lengths(dim):
        if size(dim) != size(source):
            raise ValueError(f"{dim} has size {size(dim)}, but {source} has size {size(source)}")
    elif not (keep_lent and is_current and size(dim) == size(source)):
        dim.reset_eager()
        source.complete_dyn_size()
        _bind_lengths(dim, source.get_size_tensor(), size(source))
        dim.lent = (dim.dyn_size_ext.raw_tensor, now)
    return dim


def static_dim_from(owner: Dim, purpose: str, size: int) -> Dim:
    """A static dim that is the same Dim whenever the same operation makes it from `owner`."""
    known = vars(owner).setdefault("static_dims", {})
    return known.setdefault((purpose, size), Dim(size, name=f"{owner.name}:{purpose}"))


def shifted_dim(dim: Dim, amount: int) -> Dim:
    """`dim + amount`, such that shifting by one twice gives the same Dim as shifting by two."""
    padded = max(size(dim) + amount, 0) if dim.is_static() or _has_lengths(dim) else None
    op = dim.derived_from_op
    while op and op.kind in ("add", "sub") and op.inputs[-1].is_constant_static_dim():
        amount += op.inputs[-1].dimension * (1 if op.kind == "add" else -1)
        dim = op.inputs[0]
        op = dim.derived_from_op
    return dim if amount == 0 else padded_to(dim + amount if amount > 0 else dim - -amount, padded)


def ceil_divided_dim(dim: Dim, divisor: int) -> Dim:
    """A static dim that the divisor goes into gives the same Dim as with `//`."""
    if dim.is_static() and dim.dimension % divisor == 0:
        return dim // divisor
    padded = -(-size(dim) // divisor) if dim.is_static() or _has_lengths(dim) else None
    return padded_to(dim.ceildiv_right(divisor), padded)


def _has_lengths(dim: Dim) -> bool:
    dim.complete_dyn_size()
    return dim.dyn_size_ext is not None and dim.dyn_size_ext.raw_tensor is not None


def has_own_lengths(dim: Dim) -> bool:
    """False for a dim that has no lengths in this batch, or only those that `stand_in` lent it."""
    lent, _ = getattr(dim, "lent", (None, None))
    return dim.is_static() or (_has_lengths(dim) and dim.dyn_size_ext.raw_tensor is not lent)


def padded_to(dim: Dim, padded: int | None) -> Dim:
    """RETURNN takes a derived dim to end with its longest sequence, whatever its parts do."""
    if padded is not None and not dim.is_static():
        dim.complete_dyn_size()
        dim._dyn_size_max_value = rf.constant(padded, dims=(), dtype="int32", device="cpu")
    return dim


def product_dim(left: Dim, right: Dim | int) -> Dim:
    """`left * right`. Frames that are merged into the batch become sequences of their own."""
    if isinstance(right, int):
        if not is_batch(left):
            return padded_to(right * left, right * size(left) if _has_lengths(left) else None)
        right = static_dim_from(left, "factor", right)
    if left.is_static() and right.is_static():
        return left * right
    padded = size(left) * size(right)
    if not is_batch(left) and not is_batch(right):
        return padded_to(left * right, padded)
    # RETURNN takes every product with the batch dim for the batch dim itself.
    batch, other = (left, right) if is_batch(left) else (right, left)
    products = vars(other).setdefault("batches", {})
    merged = products.setdefault(batch, Dim(None, name=f"{batch.name}*{other.name}"))
    merged.holds_sequences = True
    if not _has_lengths(merged) or size(merged) != padded:
        merged.reset_eager()
        _bind_lengths(merged, Tensor("size", (), "int64", raw_tensor=torch.tensor(padded)), padded)
    return merged
