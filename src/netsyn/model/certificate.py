"""The data that prove a bound on a closed loop."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, offsets, spans
from .blocks import BlockSystem, canonical, own_pairs
from .controller import fitted
from .data import ControllerData, NetworkData


class Shares(NamedTuple):
    """Hints that let a certificate be checked edge by edge. Wrong hints cannot make a bad one pass.

    For each end of each edge, a factor F whose Gram matrix that end takes from its subsystem's diagonal block.
    """

    node: Ints
    neighbour: Ints
    size: Ints
    factors: Floats  # one after another, row by row


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claimed bound and its block-diagonal Lyapunov matrix, with one block of size sizes[i] on [x_i; xK_i]."""

    gamma: float
    lyapunov: sp.csr_array
    sizes: Ints
    shares: Shares | None = None
    cost: str = "hinf"

    def blocks(self) -> list[Floats]:
        own = own_pairs(np.arange(len(self.sizes)))
        return BlockSystem({"X": "xx"}, {"x": self.sizes}, {"X": self.lyapunov}).blocks("X", own)


@dataclass(frozen=True, eq=False)
class Certified:
    controller: ControllerData
    certificate: Certificate

    def fitted(self, network: NetworkData) -> "Certified":
        """The same design in the network's order of subsystems, which a JSON object need not keep."""
        controller, old = fitted(self.controller, network), self.certificate
        if controller is self.controller:
            return self
        order = np.array([self.controller.names.index[name] for name in network.names.all])
        states, position = spans(offsets(old.sizes)[order], old.sizes[order]), np.argsort(order)
        shares = old.shares and old.shares._replace(
            node=position[old.shares.node], neighbour=position[old.shares.neighbour]
        )
        return Certified(
            controller, Certificate(old.gamma, canonical(old.lyapunov[states][:, states]), old.sizes[order], shares)
        )
