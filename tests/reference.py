"""The decomposed conditions written in CVXPY, with no balancing, reductions or splitting.

It shares no code with netsyn's conditions. The tests use it as an oracle and the benchmarks as the peer.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import orth


class Model:
    def __init__(self, network):
        self.n = network.sizes
        index = {name: i for i, name in enumerate(network.names)}
        self.parts = {(i, i): part for i, part in enumerate(network.subsystems)}
        self.parts |= {(index[c.to], index[c.source]): c for c in network.couplings}
        self.links = {(index[to], index[source]) for to, source in network.links if self.n["u"][index[to]]}
        self.neighbours = [set() for _ in index]
        self.basis = {}
        for i, k in (self.parts.keys() | self.links) - {(i, i) for i in range(len(index))}:
            self.neighbours[i].add(k)
            self.neighbours[k].add(i)
        for i, others in enumerate(self.neighbours):
            for k in others:
                self.basis[i, k] = orth(np.hstack(self.maps(i, k)))

    def maps(self, i, k):
        """From x_k, w_k and the part of u_i that k decides, to [dx_i/dt; z_i]."""

        def block(pair, key, rows, columns):
            matrix = getattr(self.parts.get(pair), key, None)
            return np.zeros((self.n[rows][pair[0]], self.n[columns][pair[1]])) if matrix is None else matrix

        state = np.vstack([block((i, k), "A", "x", "x"), block((i, k), "Cz", "z", "x")])
        noise = np.vstack([block((i, k), "Bw", "x", "w"), block((i, k), "Dzw", "z", "w")])
        control = np.vstack([block((i, i), "Bu", "x", "u"), block((i, i), "Dzu", "z", "u")])
        return state, noise, control if i == k or (i, k) in self.links else control[:, :0]

    def multiplier(self, i, k):
        order = self.basis[i, k].shape[1] + self.basis[k, i].shape[1]
        return cp.Variable((order, order), symmetric=True)

    def node(self, k, gamma, multipliers, max_gain=None):
        """Subsystem k's constraints. `multipliers` maps each neighbour to the edge's variable."""
        nx, nz, nw = (self.n[signal][k] for signal in "xzw")
        widths = [self.basis[i, k].shape[1] for i in multipliers]
        xi, zeta, omega, *ports = np.split(np.eye(nx + nz + nw + sum(widths)), np.cumsum([nx, nz, nw, *widths[:-1]]))
        e = np.vstack([xi, zeta])
        Y = cp.Variable((nx, nx), symmetric=True)
        constraints = [Y >> 0]
        if max_gain:
            eta = cp.Variable()
            constraints.append(Y >> eta * np.eye(nx))
        rows = {k: e} | {i: self.basis[i, k] @ pi for i, pi in zip(multipliers, ports)}
        state = sum(row.T @ self.maps(i, k)[0] for i, row in rows.items())
        noise = sum(row.T @ self.maps(i, k)[1] for i, row in rows.items())
        half = state @ Y
        for i, row in rows.items():
            if (control := self.maps(i, k)[2]).size:
                L = cp.Variable((control.shape[1], nx))
                half += (row.T @ control) @ L
                if max_gain:
                    constraints.append(cp.bmat([[max_gain**2 * eta * np.eye(L.shape[0]), L], [L.T, Y]]) >> 0)
        form = half @ (2 * xi) + 2 * noise @ omega - gamma * (zeta.T @ zeta + omega.T @ omega)
        for (i, multiplier), pi in zip(multipliers.items(), ports):
            heard = self.basis[k, i].T @ e
            s = np.vstack([heard, pi] if k < i else [pi, heard])
            form += (s.T if k < i else -s.T) @ multiplier @ s
        return [*constraints, form << 0]  # CVXPY takes the symmetric part

    def problem(self, max_gain=None):
        gamma = cp.Variable()
        edges = {(i, k): self.multiplier(i, k) for i, k in self.basis if i < k}
        constraints = []
        for k, others in enumerate(self.neighbours):
            constraints += self.node(k, gamma, {i: edges[min(i, k), max(i, k)] for i in sorted(others)}, max_gain)
        return cp.Problem(cp.Minimize(gamma), constraints)


def infimum(network, max_gain=None):
    return Model(network).problem(max_gain).solve(solver=cp.CLARABEL)
