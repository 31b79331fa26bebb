"""Fourier transforms and filter banks. A complex number is its two parts along a dim of size 2."""

from __future__ import annotations

import math

import torch
from returnn.tensor import Dim, Tensor

from .dims import ceil_divided_dim, padded_to, shifted_dim, size
from .layout import aligned, axis_of, feature_dim_of, other_dims, wrap, wrap_like
from .reduction import masked_if


def _window_function(kind: str, samples: int, like: torch.Tensor) -> torch.Tensor:
    """As in TensorFlow, a Hann window is periodic only if its size is even."""
    if kind == "hann":
        return torch.hann_window(samples, periodic=samples % 2 == 0, device=like.device)
    if kind == "blackman":
        return torch.blackman_window(samples, periodic=False, device=like.device)
    return like.new_ones(samples)


def stft(
    signal: Tensor,
    *,
    axis: Dim,
    frame_size: int,
    frame_shift: int,
    bins_dim: Dim,
    complex_dim: Dim,
    fft_size: int | None = None,
    window: str = "hann",
) -> tuple[Tensor, Dim]:
    """The spectrum of each whole frame, and the dim of the frames."""
    rest = other_dims(signal, [axis])
    out_dim = ceil_divided_dim(shifted_dim(axis, 1 - frame_size), frame_shift)
    dims, raw = [*rest, out_dim, bins_dim, complex_dim], aligned(signal, [*rest, axis])
    if size(out_dim) == 0:
        return wrap(raw.new_zeros([size(dim) for dim in dims]), dims), out_dim
    frames = raw.unfold(-1, frame_size, frame_shift) * _window_function(window, frame_size, raw)
    return wrap(torch.view_as_real(torch.fft.rfft(frames, fft_size or frame_size)), dims), out_dim


def istft(
    spectrum: Tensor,
    *,
    axis: Dim,
    frame_size: int,
    frame_shift: int,
    bins_dim: Dim,
    complex_dim: Dim,
    fft_size: int | None = None,
    mask_padding: bool = True,
) -> tuple[Tensor, Dim]:
    """Undoes `stft` with a Hann window. Padded frames overlap the last ones unless masked."""
    spectrum = masked_if(mask_padding, spectrum, axis)
    rest = other_dims(spectrum, [axis, bins_dim, complex_dim])
    raw = aligned(spectrum, [*rest, axis, bins_dim, complex_dim])
    # PyTorch's FFT fails where there is no frame.
    bins = torch.complex(*raw.unbind(-1))
    frames = torch.fft.irfft(bins, fft_size or frame_size) if size(axis) else bins.real
    frames = torch.nn.functional.pad(frames, (0, frame_size - frames.shape[-1]))
    hann, samples = (
        _window_function("hann", frame_size, raw),
        torch.arange(frame_size).to(raw.device),
    )
    energy = raw.new_zeros(frame_shift).index_add(0, samples % frame_shift, hann.square())
    frames = frames * hann / energy[samples % frame_shift]
    longer = padded_to(axis * frame_shift, size(axis) * frame_shift)
    out_dim = shifted_dim(longer, frame_size - frame_shift)
    places = torch.arange(size(axis), device=raw.device)[:, None] * frame_shift + samples
    signal = raw.new_zeros(*raw.shape[:-3], size(out_dim))
    return wrap(
        signal.index_add(-1, places.flatten(), frames.flatten(-2)), [*rest, out_dim]
    ), out_dim


def magnitude(x: Tensor, *, complex_dim: Dim) -> Tensor:
    raw = torch.linalg.vector_norm(x.raw_tensor, dim=axis_of(x, complex_dim))
    return wrap_like(raw, other_dims(x, [complex_dim]), x)


def _mapped(x: Tensor, in_dim: Dim, out_dim: Dim, matrix: torch.Tensor) -> Tensor:
    rest = other_dims(x, [in_dim])
    return wrap(aligned(x, [*rest, in_dim]) @ matrix.to(x.raw_tensor), [*rest, out_dim])


def mel_filterbank(
    spectrum: Tensor,
    *,
    out_dim: Dim,
    sampling_rate: float,
    fft_size: int,
    axis: Dim | None = None,
    min_frequency: float = 0.0,
    max_frequency: float | None = None,
) -> Tensor:
    """Sums the bins under triangles that are evenly spaced on the mel scale."""
    axis = axis or feature_dim_of(spectrum)
    highest = sampling_rate / 2 if max_frequency is None else max_frequency
    low, high = (math.log1p(hertz / 700) for hertz in (min_frequency, highest))
    mels = torch.linspace(low, high, size(out_dim) + 2, dtype=torch.float64)
    corners = (700 * mels.expm1() * fft_size / sampling_rate).float()
    left, peak, right = corners[:-2], corners[1:-1], corners[2:]
    bins = torch.arange(size(axis))[:, None]
    matrix = torch.minimum((bins - left) / (peak - left), (right - bins) / (right - peak))
    return _mapped(spectrum, axis, out_dim, matrix.relu())


def dct(x: Tensor, *, axis: Dim | None = None, type: int = 2, orthonormal: bool = False) -> Tensor:
    """The discrete cosine transform, scaled as SciPy's."""
    axis = axis or feature_dim_of(x)
    count = size(axis)
    places = torch.arange(count, dtype=torch.float64)
    if type == 1:
        matrix = 2 * (math.pi * places[:, None] * places / (count - 1)).cos()
        matrix[[0, -1]] /= 2
        return _mapped(x, axis, axis, matrix)
    positions, frequencies = places + (type != 3) / 2, places + (type != 2) / 2
    matrix = (math.pi * positions[:, None] * frequencies / count).cos()
    is_edge = (positions[:, None] == 0) | ((frequencies == 0) & orthonormal)
    scale, edge = (math.sqrt(2 / count), math.sqrt(0.5)) if orthonormal else (2, 0.5)
    return _mapped(x, axis, axis, scale * matrix.where(~is_edge, matrix * edge))
