"""The spectral radii of many small matrices without negative entries."""

import numpy as np

from ..arrays import Floats, portions

_SQUARINGS = 8
_FEWEST, _LARGEST_ORDER = 200, 8  # outside these, LAPACK is faster


@np.errstate(all="ignore")
def _by_powers(stack: Floats) -> Floats:
    """For any v > 0 the radius lies between the least and the largest entry of M v / v. NaN where these differ."""
    M = np.ascontiguousarray(stack.transpose(1, 2, 0))
    shift = np.sqrt(np.einsum("ikb,kib->b", M, M) / len(M))  # it keeps the powers from cycling
    power = M + np.eye(len(M))[:, :, None] * shift
    for _ in range(_SQUARINGS):
        power *= 1 / power.max(axis=(0, 1))
        power = np.einsum("ikb,kjb->ijb", power, power)
    v = power.sum(axis=1)
    ratios = np.einsum("ikb,kb->ib", M, v) / v
    return np.where(ratios.max(axis=0) <= ratios.min(axis=0) * (1 + 1e-11), ratios[0], np.nan)


def spectral_radii(stack: Floats) -> Floats:
    radii = np.full(len(stack), np.nan)
    if len(stack) >= _FEWEST and 0 < stack.shape[1] <= _LARGEST_ORDER:
        for some in portions(np.arange(len(stack))):
            radii[some] = _by_powers(stack[some])
    rest = np.isnan(radii)
    radii[rest] = abs(np.linalg.eigvals(stack[rest])).max(axis=1)
    return radii
