"""Choosing a subcontroller's state coordinates."""

import numpy as np

from ..arrays import Floats, symmetric
from .nodes import Subcontrollers


def _power(matrices: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values[:, None, :] ** exponent) @ vectors.mT


def well_scaled(k: Subcontrollers) -> Subcontrollers:
    """The same subcontrollers, in coordinates that nearly minimise the Frobenius norm of [A, B; C, 0]."""
    order = k.A.shape[1]
    if not order:
        return k
    A, B, C = k.A, k.B, k.C
    T = np.broadcast_to(np.eye(order), A.shape)
    for _ in range(12):
        into, out = A @ A.mT + B @ B.mT, A.mT @ A + C.mT @ C
        # Without a floor, a state that is hardly used would be scaled away, and X would lose its accuracy.
        floor = (1e-2 * np.einsum("bii->b", into + out) / order + 1e-300)[:, None, None] * np.eye(order)
        root = _power(out + floor, 0.5)
        inverse = np.linalg.inv(root)
        step = _power(symmetric(inverse @ _power(symmetric(root @ (into + floor) @ root), 0.5) @ inverse), 0.5)
        A, B, C, T = np.linalg.solve(step, A @ step), np.linalg.solve(step, B), C @ step, T @ step
    whole = np.tile(np.eye(k.X.shape[1]), (len(T), 1, 1))
    whole[:, -order:, -order:] = T
    return Subcontrollers(symmetric(whole.mT @ k.X @ whole), A, B, C, k.D)
