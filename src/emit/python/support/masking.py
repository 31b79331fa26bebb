"""What lies behind the end of a sequence."""

from __future__ import annotations

from collections.abc import Sequence

from returnn.tensor import Dim, Tensor

from .dims import as_dims, length, size
from .elementwise import combine, where
from .layout import positions_along


def sequence_mask(dim: Dim) -> Tensor:
    """True on the frames that are not padding."""
    return combine(positions_along(dim), "<", length(dim))


def needs_mask(x: Tensor, dim: Dim) -> bool:
    """Whether masking along `dim` would change `x`, in its values or by adding a dim."""
    dim.complete_dyn_size()
    lengths = dim.dyn_size_ext
    if lengths is None:
        return False
    is_padded = bool((lengths.raw_tensor < size(dim)).any())
    return is_padded or any(of not in x.dims for of in lengths.dims)


def mask_padding(
    x: Tensor, *, axis: Dim | Sequence[Dim] | None = None, value: Tensor | float = 0
) -> Tensor:
    """Puts `value` on the padded frames of the given dims, by default of all."""
    if x.dtype == "bool" and not isinstance(value, Tensor):
        value = bool(value)
    for dim in x.dims if axis is None else as_dims(axis):
        if needs_mask(x, dim):
            x = where(sequence_mask(dim), x, value)
    return x
