"""A stable loop's frequency response, and where it peaks."""

import numpy as np

from ...arrays import Floats
from .dense import Dense
from .frequencies import Curve, grid_for, samples_for
from .riccati import Quadratic
from .schur import Complexes, adjoint

_BATCH = 2**21  # complex numbers
_NO_HINTS = np.zeros(0)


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


def _crossings(loop: Dense, level: float) -> Floats:
    """Frequencies that include all at which a singular value equals the level."""
    B, C = loop.Bw / np.sqrt(level), loop.Cz / np.sqrt(level)
    values = np.linalg.eigvals(Quadratic(loop.A, B, C, loop.Dzw / level, B.shape[1], loop.discrete).hamiltonian())
    return np.unique(abs(values[abs(values.real) <= 1e-3 * abs(values) + 1e-10 * abs(values).max()].imag))


def sampled_peak(response: Response, hints: Floats = _NO_HINTS) -> float:
    """The highest peak that shows on a grid, at a resonance or near one of these frequencies."""
    frequencies = np.union1d(samples_for(response.schur, grid_for(response.schur)), hints)
    return float(Curve.climbed(response.gains, response.schur, frequencies, 0.9, 1e-7).heights.max())


def peak(loop: Dense, accuracy: float) -> float:
    """The H-infinity norm. One level set usually confirms that no peak is higher than the highest sampled."""
    response = Response(loop)
    best = sampled_peak(response)
    for _ in range(20 * (best > 1e-140)):
        edges = np.append(0.0, _crossings(loop, best * (1 + accuracy)))
        if len(edges) == 1:
            break
        last, best = best, max(best, sampled_peak(response, np.append(edges, (edges[1:] + edges[:-1]) / 2)))
        if best <= last * (1 + accuracy / 2):
            break
    return best
