"""Subsystems in the paper's port form, stacked in batches of one shape."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints, lower_triangle, offsets
from ..model.criterion import Criterion

Sections = tuple[tuple[range, tuple[range, ...]], ...]


def multiplier_size(order: Ints | int, diagonal: bool) -> Ints:
    order = np.asarray(order)
    return order if diagonal else order * (order + 1) // 2


def free_entries(order: int, diagonal: bool) -> tuple[Ints, Ints]:
    """The row and column of each unknown of a multiplier: its lower triangle by rows, or its diagonal."""
    return (np.arange(order), np.arange(order)) if diagonal else lower_triangle(order)


def unpacked(entries: Floats, order: int, diagonal: bool) -> Floats:
    """Symmetric matrices from their free entries."""
    r, c = free_entries(order, diagonal)
    matrices = np.zeros((len(entries), order, order))
    matrices[:, r, c] = matrices[:, c, r] = entries
    return matrices


@dataclass(frozen=True, eq=False)
class Nodes:
    """Balanced subsystems with incoming port signals p and outgoing ones q:

        [dx/dt; z; q] = F [x; w] + H p + G u,        y = Cy [x; w] + Dyp p.

    u holds the own controls and then what is sent over each link. y holds the own measurements and then what
    is heard over each link. Under state feedback y = x. In discrete time dx/dt stands for the state's increment.
    """

    index: Ints  # which subsystem, or which group, each one is
    nx: int
    nz: int
    nw: int
    nu: int  # own controls
    ny: int  # own measurements
    F: Floats
    G: Floats
    H: Floats
    Cy: Floats
    Dyp: Floats
    ports: tuple[tuple[int, int], ...]  # the widths of p and q towards each neighbour
    ends: Ints  # which end of an edge each port is
    entries: Ints  # where the ports' multipliers stand in the network's flat vector
    diagonal: bool  # the multipliers are diagonal
    sections: Sections  # the states of each Lyapunov block, and the blocks of controls that may use them
    regular: bool  # the own state-feedback gain has a closed form
    x_unit: Floats  # user's units = these factors times balanced units
    u_unit: Floats
    y_unit: Floats
    rate: Floats
    criterion: Criterion
    direct: Flags | None = None  # which entries of each subcontroller's D may be nonzero, if the plant limits that

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def port_slices(self) -> list[tuple[slice, slice]]:
        """Each port's columns of H and rows of F."""
        p, q = (offsets([port[side] for port in self.ports]).tolist() for side in (0, 1))
        top = self.nx + self.nz
        return [(slice(p[j], p[j + 1]), slice(top + q[j], top + q[j + 1])) for j in range(len(self.ports))]

    @property
    def root_rate(self) -> Floats:
        """For each node, the diagonal matrix of the square roots of its units of frequency."""
        return np.sqrt(self.rate)[:, :, None] * np.eye(self.nx)

    @property
    def feedthrough(self) -> bool:
        """Whether some p reaches some q directly."""
        return bool(self.H[:, self.nx + self.nz :].any())

    def multipliers(self, flat: Floats) -> list[Floats]:
        """Each port's multiplier, from the network's flat vector."""
        orders = [a + b for a, b in self.ports]
        at = offsets(multiplier_size(np.array(orders, int), self.diagonal))
        mine = flat[self.entries]
        return [unpacked(mine[:, at[j] : at[j + 1]], n, self.diagonal) for j, n in enumerate(orders)]

    def take(self, rows: Ints) -> "Nodes":
        stacks: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **stacks)

    def alone(self) -> "Nodes":
        """The same subsystems cut loose from their neighbours."""
        top = self.nx + self.nz
        return replace(
            self,
            F=self.F[:, :top],
            G=self.G[:, :top, : self.nu],
            H=self.H[:, :top, :0],
            Cy=self.Cy[:, : self.ny],
            Dyp=self.Dyp[:, : self.ny, :0],
            ports=(),
            ends=self.ends[:, :0],
            entries=self.entries[:, :0],
            sections=tuple((x, tuple(u for u in blocks if u.stop <= self.nu)) for x, blocks in self.sections),
            u_unit=self.u_unit[:, : self.nu],
            y_unit=self.y_unit[:, : self.ny],
            direct=None,
        )

    def undisturbed(self) -> "Nodes":
        """The same subsystems without w and z, so that only stability is at stake."""
        rows = np.r_[: self.nx, self.nx + self.nz : self.F.shape[1]]
        f, g, h, c = self.F[:, rows, : self.nx], self.G[:, rows], self.H[:, rows], self.Cy[:, :, : self.nx]
        return replace(self, nz=0, nw=0, F=f, G=g, H=h, Cy=c, regular=False)

    def normalised(self, lyapunov: Floats) -> "Nodes":
        """The same closed loops, in states in which their Lyapunov blocks are the identity."""
        root, nx = np.linalg.cholesky(lyapunov).mT, self.nx
        f, h = self.F.copy(), self.H.copy()
        f[:, :nx], h[:, :nx] = root @ f[:, :nx], root @ h[:, :nx]
        f[:, :, :nx] = np.linalg.solve(root.mT, f[:, :, :nx].mT).mT
        return replace(self, F=f, H=h)

    def weakened(self, strength: float) -> "Nodes":
        """The same subsystems with what they pass on to their neighbours scaled down."""
        f, g = self.F.copy(), self.G.copy()
        f[:, self.nx + self.nz :] *= strength
        g[:, self.nx + self.nz :, : self.nu] *= strength
        return replace(self, F=f, G=g)


@dataclass(frozen=True, eq=False)
class Subcontrollers:
    """dxK/dt = A xK + B y and u = C xK + D y for a batch of nodes, with the Lyapunov blocks X on [x; xK]."""

    X: Floats
    A: Floats
    B: Floats
    C: Floats
    D: Floats

    @classmethod
    def static(cls, lyapunov: Floats, gain: Floats) -> "Subcontrollers":
        count, nu, ny = gain.shape
        return cls(lyapunov, np.zeros((count, 0, 0)), np.zeros((count, 0, ny)), np.zeros((count, nu, 0)), gain)


def closed(nodes: Nodes, k: Subcontrollers) -> Nodes:
    """Each node with its subcontroller: a node without controls whose state is [x; xK]."""
    nx, nk = nodes.nx, k.A.shape[1]
    outer = np.concatenate([nodes.F, nodes.H], axis=2)
    heard = np.concatenate([nodes.Cy, nodes.Dyp], axis=2)
    plant_rows, own_rows = outer + nodes.G @ k.D @ heard, k.B @ heard
    plant_rows = np.concatenate([plant_rows[:, :, :nx], nodes.G @ k.C, plant_rows[:, :, nx:]], axis=2)
    own_rows = np.concatenate([own_rows[:, :, :nx], k.A, own_rows[:, :, nx:]], axis=2)
    whole = np.concatenate([plant_rows[:, :nx], own_rows, plant_rows[:, nx:]], axis=1)
    n = nx + nk
    rate = np.repeat(nodes.rate[:, :1], nk, axis=1)
    return replace(
        nodes,
        nx=n,
        nu=0,
        ny=0,
        F=whole[:, :, : n + nodes.nw],
        G=whole[:, :, :0],
        H=whole[:, :, n + nodes.nw :],
        Cy=whole[:, :0, : n + nodes.nw],
        Dyp=nodes.Dyp[:, :0],
        sections=((range(n), ()),),
        regular=False,
        x_unit=np.hstack([nodes.x_unit, rate**-0.5]),
        u_unit=nodes.u_unit[:, :0],
        y_unit=nodes.y_unit[:, :0],
        rate=np.hstack([nodes.rate, rate]),
    )
