"""Windows and chunks, added up to sequences again."""

from __future__ import annotations

import returnn.frontend as rf
from returnn.tensor import Dim, Tensor, batch_dim

from .axes import merge_dims, split_dims
from .dims import dim_value, has_own_lengths, length, product_dim, shifted_dim, stand_in
from .elementwise import clip, combine, where
from .gathering import gather, scatter
from .layout import as_tensor, positions_along, with_dims
from .masking import mask_padding
from .slicing import range_from_length, with_lengths


def fold(
    x: Tensor,
    *,
    axis: Dim,
    window_dim: Dim,
    mode: str = "sum",
    left: int | None = None,
    padding: str = "same",
    stride: int = 1,
    out_dim: Dim | None = None,
) -> tuple[Tensor, Dim]:
    """The reverse of `window`: adds up what the windows hold for each frame."""
    margin = window_dim.dimension - 1
    start = 0 if padding != "same" else margin // 2 if left is None else left
    reach = shifted_dim(product_dim(axis, stride), margin)
    if out_dim is None or not has_own_lengths(out_dim):
        out_dim = stand_in(out_dim, product_dim(axis, stride) if padding == "same" else reach)
    indices = combine(positions_along(axis) * stride, "+", positions_along(window_dim))

    def total(values: Tensor) -> Tensor:
        sums = scatter(values, indices=indices, axis=[axis, window_dim], out_dim=reach)
        return gather(sums, indices=positions_along(out_dim) + start, axis=reach)

    if mode == "sum":
        return total(x), out_dim
    return combine(total(x), "/", clip(total(rf.ones([axis, window_dim])), min=1)), out_dim


def chunk(
    x: Tensor, *, axis: Dim, size: int, step: int, batch: Dim = batch_dim
) -> tuple[Tensor, Dim, Dim]:
    """Cuts sequences into a batch of chunks. Returns them, their time dim and the chunks' dim."""
    chunks, chunks_dim = range_from_length(
        clip(dim_value(axis) + step - 1 - size, min=0) // step + 1
    )
    starts, dims, frame_dim = chunks * step, [batch, chunks_dim], Dim(size, name="chunk")
    indices = combine(starts, "+", positions_along(frame_dim))
    frames = gather(x, indices=indices, axis=axis, clip=True)
    frames = where(combine(indices, "<", length(axis)), frames, as_tensor(0, x))
    left = clip(combine(length(axis), "-", starts), min=0, max=size)
    lengths, _ = merge_dims(with_dims(left, dims), dims=dims)
    merged, _ = merge_dims(frames, dims=dims)
    return (*with_lengths(merged, axis=frame_dim, lengths=lengths), chunks_dim)


def unchunk(
    x: Tensor, *, axis: Dim, chunks_dim: Dim, step: int, out_dim: Dim, batch: Dim = batch_dim
) -> Tensor:
    """The reverse of `chunk`. Where chunks overlap, it takes their mean."""
    merged = product_dim(batch, chunks_dim)
    positions = combine(positions_along(chunks_dim) * step, "+", positions_along(axis))
    # What lies past the end is padding, which adds nothing wherever it goes.
    indices = clip(positions, max=dim_value(out_dim) - 1)

    def total(values: Tensor) -> Tensor:
        chunks = split_dims(mask_padding(values, axis=axis), axis=merged, dims=[batch, chunks_dim])
        return scatter(
            chunks, indices=indices, axis=[chunks_dim, axis], out_dim=out_dim, mask_padding=False
        )

    return combine(total(x), "/", clip(total(rf.ones([merged, axis])), min=1))
