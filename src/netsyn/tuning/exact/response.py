"""A stable loop's frequency response, and where it peaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .dense import Dense
from .riccati import Quadratic
from .schur import Complexes, Schur, adjoint

_PER_DECADE = 8
_LIGHT = 0.15  # below this damping ratio, a resonance could hide between two frequencies of the grid
_BATCH = 2**21  # complex numbers


class Response:
    """The loop in its Schur basis, where each frequency takes one triangular solve."""

    def __init__(self, loop: Dense) -> None:
        self.loop, self.schur, basis = loop, loop.schur, loop.schur.U
        self.Bw, self.Bu = adjoint(basis) @ loop.Bw, adjoint(basis) @ loop.Bu
        self.Cz, self.Cy = loop.Cz @ basis, loop.Cy @ basis

    def batches(self, count: int) -> list[slice]:
        size = max(1, _BATCH // max(self.Bw.size, self.loop.Dzw.size, 1))
        return [slice(j, j + size) for j in range(0, count, size)]

    def states(self, frequencies: Floats) -> Complexes:
        return self.schur.resolve(frequencies, self.Bw)

    def squared_gains(self, frequencies: Floats) -> Floats:
        """The squares of the singular values from w to z at each frequency, ascending."""
        parts = []
        for batch in self.batches(len(frequencies)):
            G = self.Cz @ self.states(frequencies[batch]) + self.loop.Dzw
            parts.append(np.linalg.eigvalsh(adjoint(G) @ G if G.shape[1] >= G.shape[2] else G @ adjoint(G)))
        return np.maximum(np.vstack(parts), 1e-300)

    def gains(self, frequencies: Floats) -> Floats:
        return np.sqrt(self.squared_gains(frequencies)[:, -1])


def grid_for(schur: Schur) -> Floats:
    """Zero, infinity, and a logarithmic grid over the poles."""
    sizes = abs(schur.poles)
    high = 3 * min(sizes.max(), 30.0 if schur.discrete else np.inf)
    low = max(min(sizes.min(), high) / 5, 1e-12 * high)
    return np.r_[0.0, np.geomspace(low, high, 2 + int(_PER_DECADE * np.log10(high / low))), np.inf]


def resonances(schur: Schur) -> Floats:
    """A frequency on each side of every lightly damped pole."""
    light = schur.poles[-schur.poles.real < _LIGHT * schur.poles.imag]
    return np.r_[light.imag + light.real / 2, light.imag - light.real / 2]


class Curve(NamedTuple):
    """Samples of a function of frequency, in ascending order."""

    frequencies: Floats
    heights: Floats

    @classmethod
    def of(cls, height: Callable[[Floats], Floats], frequencies: Floats) -> "Curve":
        frequencies = np.unique(frequencies)
        return cls(frequencies, height(frequencies))

    def summits(self, share: float) -> Ints:
        """The inner samples that are above both neighbours, and above this share of the highest."""
        h = self.heights
        return 1 + np.flatnonzero((h[1:-1] > h[:-2]) & (h[1:-1] >= h[2:]) & (h[1:-1] > share * h.max()))

    def climbed(self, height: Callable[[Floats], Floats], share: float, accuracy: float) -> "Curve":
        """With more samples, until each summit is within the accuracy of its peak.

        Near a resonance the inverse square of the gain is a parabola in the square of the frequency.
        """
        w, h = self
        for _ in range(8):
            i = Curve(w, h).summits(share)
            i = i[i < len(w) - 2]
            left, right = (w[i - 1] / w[i]) ** 2 - 1, (w[i + 1] / w[i]) ** 2 - 1
            falling, rising = ((h[i] / h[i - 1]) ** 2 - 1) / left, ((h[i] / h[i + 1]) ** 2 - 1) / right
            curvature = (rising - falling) / (right - left)
            vertex = (left - falling / curvature) / 2
            new = (w[i] * np.sqrt(1 + vertex))[curvature * vertex**2 > 2 * accuracy]
            if not len(new):
                break
            w, first = np.unique(np.r_[w, new], return_index=True)
            h = np.r_[h, height(new)][first]
        return Curve(w, h)


def _crossings(loop: Dense, level: float) -> Floats:
    """Frequencies that include all at which a singular value equals the level."""
    B, C = loop.Bw / np.sqrt(level), loop.Cz / np.sqrt(level)
    values = np.linalg.eigvals(Quadratic(loop.A, B, C, loop.Dzw / level, B.shape[1], loop.discrete).hamiltonian())
    return np.unique(abs(values[abs(values.real) <= 1e-3 * abs(values) + 1e-10 * abs(values).max()].imag))


class Peak(NamedTuple):
    gain: float
    frequency: float


def sampled_peak(response: Response, frequencies: Floats) -> Peak:
    """The highest peak that shows near these frequencies or at a resonance."""
    curve = Curve.of(response.gains, np.r_[0.0, frequencies, resonances(response.schur), np.inf])
    curve = curve.climbed(response.gains, 0.7, 1e-7)
    return Peak(float(curve.heights.max()), float(curve.frequencies[curve.heights.argmax()]))


def peak(loop: Dense, hints: Floats, accuracy: float) -> Peak:
    """The H-infinity norm. Given the last peaks as hints, one level set usually confirms that none is higher."""
    response = Response(loop)
    best = sampled_peak(response, hints)
    for _ in range(20 * (best.gain > 1e-140)):
        edges = np.r_[0.0, _crossings(loop, best.gain * (1 + accuracy))]
        if len(edges) == 1:
            break
        found = sampled_peak(response, np.r_[edges, (edges[1:] + edges[:-1]) / 2])
        best, settled = max(best, found), found.gain <= best.gain * (1 + accuracy / 2)
        if settled:
            break
    return best
