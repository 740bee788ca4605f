"""The true norms of a closed loop."""

import itertools
import math

import numpy as np
from scipy.linalg import schur, solve_continuous_lyapunov, solve_triangular
from scipy.optimize import minimize_scalar

from ..arrays import Floats
from ..model.controller import Controller, gains_of
from ..model.network import Network, data_of
from .closed_loop import close_loop
from .dense import dense_matrices

_ACCURACY = 1e-9


class Loop:
    """A closed loop as dense matrices."""

    def __init__(self, network: Network, controller: Controller | None) -> None:
        matrices = dense_matrices(close_loop(data_of(network), None if controller is None else gains_of(controller)))
        self.A, self.B, self.C, self.D = (matrices[key] for key in ("A", "Bw", "Cz", "Dzw"))
        self._triangle, basis = schur(self.A, output="complex")
        self._into, self._out = basis.conj().T @ self.B, self.C @ basis
        self.poles = np.diag(self._triangle)
        self.stable = bool(self.poles.real.max() < -1e-15 * abs(self.poles).max())

    def response(self, frequency: float) -> np.ndarray:
        shifted = 1j * frequency * np.eye(len(self.A)) - self._triangle
        return self._out @ solve_triangular(shifted, self._into, check_finite=False) + self.D

    def gain(self, frequency: float) -> float:
        return float(np.linalg.norm(self.response(frequency), 2))

    def crossings(self, level: float) -> Floats:
        """Frequencies that include all those at which some singular value equals the level."""
        A, B, C, D = self.A, self.B / math.sqrt(level), self.C / math.sqrt(level), self.D / level
        weighted = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
        n = len(A)
        drift = A + B @ weighted[:, :n]
        hamiltonian = np.block([[drift, B @ weighted[:, n:]], [-C.T @ (C + D @ weighted[:, :n]), -drift.T]])
        values = np.linalg.eigvals(hamiltonian)
        # A loose test costs a few more evaluations; a tight one could miss a sharp peak.
        return np.unique(abs(values[abs(values.real) <= 1e-3 * abs(values) + 1e-9 * abs(values).max()].imag))

    def peak(self) -> tuple[float, float]:
        """The largest gain and its frequency, by the level-set iteration of Bruinsma and Steinbuch."""
        sharpest = self.poles[np.argsort(abs(self.poles.real) / abs(self.poles))[:20]]
        sweep = np.geomspace(abs(self.poles).min() / 3, abs(self.poles).max() * 3, 10)
        best = max((self.gain(w), float(w)) for w in (0.0, *abs(sharpest), *sweep))
        best = max(best, (float(np.linalg.norm(self.D, 2)), math.inf))
        for _ in range(50):
            if not best[0]:
                break
            edges = np.append(0.0, self.crossings(best[0] * (1 + _ACCURACY)))
            middles = [(self.gain((a + b) / 2), a, b) for a, b in itertools.pairwise(edges)]
            gain, a, b = max(middles, default=(0.0, 0.0, 0.0))
            if gain <= best[0] * (1 + _ACCURACY / 2):
                break
            top = minimize_scalar(lambda t: -self.gain(a + t * (b - a)), bounds=(0, 1), method="bounded")  # noqa: B023
            best = max((gain, (a + b) / 2), (-top.fun, a + top.x * (b - a)))
        return float(best[0]), float(best[1])


def hinf_norm(network: Network, controller: Controller | None = None) -> float:
    """The H-infinity norm from w to z, with the controller or without one; infinite if the loop is unstable.

    Examples
    --------
    >>> from netsyn import Subsystem
    >>> round(hinf_norm(Network([Subsystem("a", A=-2, Bw=1, Cz=1)])), 9)
    0.5
    """
    loop = Loop(network, controller)
    if not loop.stable:
        return math.inf
    return loop.peak()[0] if loop.D.size else 0.0


def h2_norm(network: Network, controller: Controller | None = None) -> float:
    """The H2 norm from w to z; infinite if the loop is unstable or has direct feedthrough."""
    loop = Loop(network, controller)
    if not loop.stable or loop.D.any():
        return math.inf
    gramian = solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
    return math.sqrt(max(np.trace(loop.C @ gramian @ loop.C.T), 0.0))
