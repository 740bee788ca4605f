"""The block-diagonal state-feedback conditions as textbooks write them, in CVXPY, for any cost and kind of time."""

import warnings

import cvxpy as cp
import numpy as np


def block_diagonal_optimum(network, cost="hinf"):
    m = {key: matrix.toarray() for key, matrix in network.lumped().items()}
    x, u = (np.repeat(network.names, network.sizes[signal]) for signal in "xu")
    allowed = {*network.links, *zip(network.names, network.names)}
    (n, nw), nz = m["Bw"].shape, len(m["Cz"])
    Y = cp.multiply(x[:, None] == x, cp.Variable((n, n), symmetric=True))
    L = cp.multiply(np.array([[(i, k) in allowed for k in x] for i in u]), cp.Variable((len(u), n)))
    AY, CY, B, D = m["A"] @ Y + m["Bu"] @ L, m["Cz"] @ Y + m["Dzu"] @ L, m["Bw"], m["Dzw"]
    gamma, discrete, zeros = cp.Variable(), network.dt is not None, np.zeros
    if cost == "h2":
        W = cp.Variable((nw, nw), symmetric=True)
        stable = [[AY + AY.T, CY.T], [CY, -np.eye(nz)]]
        if discrete:
            stable = [[-Y, AY, zeros((n, nz))], [AY.T, -Y, CY.T], [zeros((nz, n)), CY, -np.eye(nz)]]
        constraints = [cp.bmat(stable) << 0, cp.bmat([[W, B.T], [B, Y]]) >> 0, gamma >= cp.trace(W) + (D**2).sum()]
    else:
        lemma = [[AY + AY.T, B, CY.T], [B.T, -gamma * np.eye(nw), D.T], [CY, D, -gamma * np.eye(nz)]]
        if discrete:
            lemma = [
                [-Y, AY, B, zeros((n, nz))],
                [AY.T, -Y, zeros((n, nw)), CY.T],
                [B.T, zeros((nw, n)), -gamma * np.eye(nw), D.T],
                [zeros((nz, n)), CY, D, -gamma * np.eye(nz)],
            ]
        constraints = [cp.bmat(lemma) << 0, Y >> 0]
    with warnings.catch_warnings(action="ignore"):
        value = cp.Problem(cp.Minimize(gamma), constraints).solve(solver=cp.CLARABEL)
    return value ** (0.5 if cost == "h2" else 1)
