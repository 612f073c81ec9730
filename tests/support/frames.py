"""Simulated frames of an ECT instrument, with a known delay."""

import numpy as np
from scipy import fft, ndimage

FRAMES = 7140


def slugs(rng, edge):
    """Square waves of uneven length, with ripples, smoothed over `edge` frames."""
    lengths = rng.integers(60, 260, 200)
    wave = np.repeat(np.arange(200) % 2, lengths)[: 2 * FRAMES].astype(float)
    return ndimage.gaussian_filter1d(wave + rng.normal(0, 0.2, len(wave)), edge)


def planes(delay, edge=2.0, noise=0.02, seed=0):
    """24 channels of counts. The second plane's are the first's, shifted by Fourier's theorem."""
    rng = np.random.default_rng(seed)
    first = np.array([slugs(rng, edge) for _ in range(12)])
    turn = np.exp(-2j * np.pi * fft.rfftfreq(2 * FRAMES) * delay)
    both = np.vstack([first, fft.irfft(fft.rfft(first) * turn)])[:, 1000 : 1000 + FRAMES]
    return (20_000 + 5000 * (both + rng.normal(0, noise, both.shape))).round().astype(np.float32)
