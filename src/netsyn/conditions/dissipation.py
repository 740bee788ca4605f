"""The node condition: the bounded-real lemma in dual form, with a multiplier on every port.

With e = [xi; zeta; pi], v = [xi; omega] and s_j = [H_j' e; pi_j], this form must be negative definite:

    2 e' M v - gamma (|zeta|^2 + |omega|^2) + sum_j s_j' Pi_j s_j

M is the closed loop's map from [x; w] to [dx/dt; z; q], with its state columns multiplied by Y.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..conic.compiler import Inequalities
from ..conic.expression import Affine, Scalar, signals
from ..conic.problem import packed_size

Ports = Sequence[tuple[slice, slice]]


def _bounded_real(M: Affine, gamma: Scalar, xi: Floats, zeta: Floats, omega: Floats, pi: Floats) -> Affine:
    e, v = np.vstack([xi, zeta, pi]), np.vstack([xi, omega])
    return 2 * (e.T @ M @ v) - gamma * (zeta.T @ zeta + omega.T @ omega)


def _supply(multiplier: Affine, incoming: Floats, pi: Floats) -> Affine:
    s = np.concatenate([incoming, np.broadcast_to(pi, (len(incoming), *pi.shape))], axis=1)
    return s.mT @ multiplier @ s


def _worth_splitting(core: int, pieces: Sequence[int], widths: Sequence[int]) -> bool:
    """Compare the work of factorising one cone with that of several, each with a fixed overhead."""

    def work(order: int) -> float:
        return float(packed_size(order)) ** 3 + 30_000

    return work(core) + 3 * sum(work(c + b) for c, b in zip(pieces, widths)) < work(core + sum(widths))


def dissipation(
    lmi: Inequalities,
    M: Affine,
    H: Floats,
    gamma: Scalar,
    multipliers: Sequence[Affine],
    ports: Ports,
    nx: int,
    nz: int,
    extra: Any = None,
) -> None:
    """The node condition for unknown multipliers. `extra` is a further quadratic form in xi."""
    top, nw = nx + nz, M.shape[1] - nx
    widths = [q.stop - q.start for _, q in ports]
    # Which of xi, zeta and omega each port meets.
    reach = M.support()
    met = np.zeros((len(ports), top + nw), bool)
    for j, (p, q) in enumerate(ports):
        met[j, :top] = H[:, :top, p].any(axis=(0, 2))
        met[j, np.r_[:nx, top : top + nw]] |= reach[q].any(axis=0)
    split = not H[:, top:].any() and _worth_splitting(top + nw, met.sum(axis=1).tolist(), widths)

    xi, zeta, omega, pi = signals(nx, nz, nw, 0 if split else sum(widths))
    form = _bounded_real(M, gamma, xi, zeta, omega, np.zeros((sum(widths), top + nw)) if split else pi)
    if extra is not None:
        form += xi.T @ extra @ xi
    for (p, q), multiplier, meets, width in zip(ports, multipliers, met, widths):
        if not split:
            e = np.vstack([xi, zeta, pi])
            form += _supply(multiplier, H[:, :, p].mT @ e, e[q])
            continue
        # Ports do not meet each other, so each gets a cone of its own and a share W of the rest.
        near, own = signals(meets.sum(), width)
        pick = np.eye(top + nw)[meets]
        core = pick.T @ near
        W = lmi.symmetric(len(near))
        passed_on = np.eye(width, M.shape[0], q.start) @ M @ np.vstack([core[:nx], core[top:]])
        supply = _supply(multiplier, H[:, :top, p].mT @ core[:top], own)
        lmi.negative(2 * (own.T @ passed_on) + supply - near.T @ W @ near)
        form += pick.T @ W @ pick
    lmi.negative(form)


def dissipation_at(
    lmi: Inequalities,
    M: Affine,
    H: Affine,
    gamma: Scalar,
    multipliers: Sequence[Floats],
    ports: Ports,
    nx: int,
    nz: int,
) -> None:
    """The node condition for known multipliers [[R, S], [S', Q]], where H may hold unknowns.

    The term in R is quadratic in H, so it enters by a Schur complement, through one more signal sigma.
    """
    xi, zeta, omega, pi, sigma = signals(nx, nz, M.shape[1] - nx, M.shape[0] - nx - nz, H.shape[1])
    e = np.vstack([xi, zeta, pi])
    form = _bounded_real(M, gamma, xi, zeta, omega, pi) - sigma.T @ sigma
    for (p, q), multiplier in zip(ports, multipliers):
        a = p.stop - p.start
        R, S, Q = multiplier[:, :a, :a], multiplier[:, :a, a:], multiplier[:, a:, a:]
        values, vectors = np.linalg.eigh(R)
        root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
        incoming = e.T @ H @ np.eye(H.shape[1], a, -p.start)
        form += 2 * (incoming @ (root @ sigma[p] + S @ e[q])) + e[q].T @ Q @ e[q]
    lmi.negative(form)
