"""A node's part of the squared H2 norm: tr(B' inverse(Y) B) for each of its Lyapunov blocks, plus tr(D'D)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..conic.compiler import Inequalities
from ..conic.expression import Scalar, affine, block


def limit_variance(lmi: Inequalities, cost: Scalar, terms: Iterable[tuple[Any, Any]], constant: Any = 0.0) -> None:
    """The cost exceeds `constant` plus tr(B' inverse(Y) B) over the pairs (B, Y). Each Y is thereby positive."""
    spare = cost * np.eye(1) - np.reshape(constant, (-1, 1, 1))
    for B, Y in terms:
        B = affine(B)
        B = B @ np.eye(B.shape[1])[:, B.support().any(axis=0)]
        W = lmi.symmetric(B.shape[1])
        lmi.positive(block([[W, B.mT], [B, Y]]))
        for unit in np.eye(B.shape[1]):
            spare -= unit[None] @ W @ unit[:, None]
    lmi.positive(spare)
