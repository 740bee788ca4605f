"""The best norm that any controller can reach, without regard to structure."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, schur

from ..arrays import Floats
from ..errors import InputError, brief
from ..model.network import Network, data_of
from .dense import dense_matrices

_PENALTY = 1e-5  # relative size of the weights that make a singular problem regular


class _Control(NamedTuple):
    """A full-information problem. Estimation is the same problem, transposed."""

    A: Floats
    Bw: Floats
    Bu: Floats
    C: Floats
    Dw: Floats
    Du: Floats

    def regularised(self) -> "_Control":
        n, nu = self.Bu.shape
        size = _PENALTY * (np.linalg.norm(np.hstack([self.C, self.Du])) or 1.0)
        extra = size * np.eye(n + nu)
        Dw = np.vstack([self.Dw, np.zeros((n + nu, self.Dw.shape[1]))])
        return self._replace(C=np.vstack([self.C, extra[:, :n]]), Dw=Dw, Du=np.vstack([self.Du, extra[:, n:]]))

    def solution(self, gamma: float) -> Floats | None:
        """The stabilising, positive semidefinite solution of the Riccati equation, if there is one."""
        n, nw = self.Bw.shape
        unreachable = null_space(self.Du.T).T @ self.Dw if self.Du.size else self.Dw
        if _norm(unreachable) >= gamma or (self.Du.shape[1] and np.linalg.cond(self.Du.T @ self.Du) > 1e14):
            return None
        B, D = np.hstack([self.Bw / gamma, self.Bu]), np.hstack([self.Dw / gamma, self.Du])
        R = D.T @ D - np.diag(np.arange(D.shape[1]) < nw)
        weighted = np.linalg.solve(R, np.hstack([D.T @ self.C, B.T]))
        drift, G, Q = (self.A - B @ weighted[:, :n], B @ weighted[:, n:], self.C.T @ (self.C - D @ weighted[:, :n]))
        ratio = math.sqrt(_norm(Q) / _norm(G)) if G.any() and _norm(Q) > 1e-12 * _norm(self.C) ** 2 else 1.0
        hamiltonian = np.block([[drift, -G * ratio], [-Q / ratio, -drift.T]])
        values = np.linalg.eigvals(hamiltonian)
        if (abs(values.real) <= 1e-9 * abs(values) + 1e-14 * abs(values).max()).any():
            return None
        try:
            _, basis, stable = schur(hamiltonian, sort="lhp")
            first, second = basis[:n, :n], basis[n:, :n]
            X = ratio * np.linalg.solve(first.T, second.T)
        except np.linalg.LinAlgError:
            return None
        values = np.linalg.eigvalsh(X + X.T)
        definite = values[0] >= -1e-9 * max(ratio, values[-1])
        return X if stable == n and definite and np.linalg.cond(first) < 1e14 else None


def _norm(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def riccati_optimum(network: Network, feedback: str = "state") -> float:
    """The least H-infinity norm of any controller that sees all states, or all measurements.

    No distributed controller does better, so this shows what the structure costs. It is infinite if nothing
    stabilises the plant. A singular problem is first given tiny extra weights, which raise the value:
    usually by little, but it is then no longer a strict lower bound.

    Examples
    --------
    >>> from netsyn import Subsystem
    >>> lag = Subsystem("a", A=-1, Bu=1, Bw=1, Cz=[[1], [0]], Dzu=[[0], [1]])
    >>> round(riccati_optimum(Network([lag])), 4)
    0.7071
    """
    if feedback not in ("state", "output"):
        raise InputError(f"feedback must be 'state' or 'output', not {brief(feedback)}")
    m = dense_matrices(data_of(network).plant)
    problems = [_Control(m["A"], m["Bw"], m["Bu"], m["Cz"], m["Dzw"], m["Dzu"])]
    if feedback == "output":
        problems.append(_Control(m["A"].T, m["Cz"].T, m["Cy"].T, m["Bw"].T, m["Dzw"].T, m["Dyw"].T))
    problems = [p.regularised() if p.solution(1e100) is None else p for p in problems]

    def reachable(gamma: float) -> bool:
        solutions = [X for problem in problems if (X := problem.solution(gamma)) is not None]
        if len(solutions) < len(problems):
            return False
        if feedback == "state":
            return gamma > _norm(m["Dzw"])
        return bool(abs(np.linalg.eigvals(solutions[0] @ solutions[1])).max() < gamma**2)

    if not reachable(1e100):
        return math.inf
    high = 1.0
    while not reachable(high):
        high *= 10
    low = high / 10
    while reachable(low):
        low, high = low / 10, low
        if low < 1e-30:
            return 0.0
    while high > low * (1 + 1e-7):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if reachable(middle) else (middle, high)
    return high
