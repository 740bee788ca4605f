"""A soft maximum over all peaks and singular values of a loop, which stands in for its H-infinity norm.

It is the p-norm of the singular values on a fixed grid of frequencies, in which each peak takes the place of the
higher of the two frequencies around it. So it is continuous, never below the norm, and smooth where peaks are level.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from .bfgs import Slope
from .dense import Dense
from .response import Curve, Response, resonances
from .schur import adjoint

_NEGLIGIBLE = 1e-5  # a term's share of the sum


def _p_norm(values: Floats, power: float) -> Floats:
    top = values.max(axis=-1)
    return top * ((values / top[..., None]) ** power).sum(axis=-1) ** (1 / power)


@dataclass(frozen=True, eq=False)
class SoftPeak:
    grid: Floats  # from 0 to infinity
    power: float

    def terms(self, response: Response) -> Curve:
        """The frequencies that count, each with the p-norm of its singular values."""

        def height(frequencies: Floats) -> Floats:
            return np.sqrt(_p_norm(response.squared_gains(frequencies), self.power / 2))

        share = min(0.7, _NEGLIGIBLE ** (1 / self.power))
        curve = Curve.of(height, np.r_[self.grid, resonances(response.schur)]).climbed(height, share, 1e-6)
        nodes, summits = np.searchsorted(curve.frequencies, self.grid), curve.summits(share)
        after = np.searchsorted(nodes, summits)
        around = np.column_stack([nodes[after - 1], nodes[after]])
        counted = np.zeros(len(curve.heights), bool)
        counted[nodes] = True
        counted[around[np.arange(len(around)), curve.heights[around].argmax(axis=1)]] = False
        counted[summits] = True
        counted &= curve.heights >= _NEGLIGIBLE ** (1 / self.power) * curve.heights.max()
        return Curve(curve.frequencies[counted], curve.heights[counted])

    def __call__(self, loop: Dense) -> Slope:
        """The value and its gradient. A peak's own movement does not enter, because it is a maximum."""
        response = Response(loop)
        frequencies, heights = self.terms(response)
        value, gradient = float(_p_norm(heights, self.power)), np.zeros(loop.Dyu.T.shape)
        for batch in response.batches(len(frequencies)):
            states = response.states(frequencies[batch])
            G = (response.Cz @ states + loop.Dzw) / value
            tall = G.shape[1] >= G.shape[2]
            squares, vectors = np.linalg.eigh(adjoint(G) @ G if tall else G @ adjoint(G))
            weights = np.clip(squares, 0, 1) ** (self.power / 2 - 1)
            count = max(1, int((weights.max(axis=0) > _NEGLIGIBLE / 100).sum()))
            vectors, weights = vectors[..., -count:], weights[:, None, -count:]
            outputs, inputs = (G @ vectors, vectors) if tall else (vectors, adjoint(G) @ vectors)
            costates = response.schur.resolve(frequencies[batch], adjoint(response.Cz) @ outputs, transposed=True)
            left = (adjoint(response.Bu) @ costates + loop.Dzu.T @ outputs) * weights
            right = response.Cy @ (states @ inputs) + loop.Dyw @ inputs
            gradient += (np.hstack(left) @ adjoint(np.hstack(right))).real
        return Slope(value, gradient)
