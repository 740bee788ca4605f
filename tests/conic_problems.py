"""Seeded conic problems whose answers are known by construction."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from netsyn.conic.problem import Batch, ConicProblem, Problems


def packed(matrix):
    r, c = np.tril_indices(len(matrix))
    return matrix[r, c] * np.where(r == c, 1, np.sqrt(2))


def matrices(vector, cones):
    for n, piece in zip(cones, np.split(vector, np.cumsum([n * (n + 1) // 2 for n in cones]))):
        r, c = np.tril_indices(n)
        matrix = np.zeros((n, n))
        matrix[r, c] = matrix[c, r] = piece * np.where(r == c, 1, np.sqrt(0.5))
        yield matrix


def least_eigenvalue(vector, cones):
    return min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices(vector, cones))


def inside(random, cones):
    return np.concatenate([packed((half := random.normal(size=(n, n))) @ half.T / n + 0.1 * np.eye(n)) for n in cones])


def pattern(random, unknowns, kinds, most_copies=11, largest=7):
    """Cones of a few patterns, on unknowns that are drawn anew for each copy. Some columns have one entry or none."""
    blocks = []
    for _ in range(kinds):
        n = int(random.integers(1, largest + 1))
        size = n * (n + 1) // 2
        m = int(random.integers(0, min(size, unknowns) + 1))
        mask = random.random((size, m)) < random.choice([0, 0.1, 0.5], m)
        mask[random.permutation(size)[:m], np.arange(m)] = True
        for _ in range(random.integers(1, most_copies + 1)):
            block = np.zeros((size, unknowns), bool)
            block[:, random.permutation(unknowns)[:m]] = mask
            blocks.append((n, block))
    blocks = [blocks[j] for j in random.permutation(len(blocks))]
    return sp.csc_array(np.vstack([block for _, block in blocks]) * 1.0), tuple(n for n, _ in blocks)


def curvature(random, unknowns, kind):
    """The upper triangle of a positive semidefinite P."""
    half = sp.random_array((unknowns, unknowns), density=min(1.0, 1.5 / unknowns), rng=random)
    diagonal = sp.diags_array(random.random(unknowns) * (random.random(unknowns) < 0.5))
    P = sp.triu({"none": 0 * diagonal, "diagonal": diagonal, "sparse": half @ half.T}[kind], format="csc")
    P.eliminate_zeros()
    return P


def whole(P):
    return P + sp.triu(P, 1).T


def solvable(random, structure, cones, P):
    """A problem with strictly feasible primal and dual points, and so with an optimum."""
    A = sp.csc_array((random.normal(size=structure.nnz), structure.indices, structure.indptr), structure.shape)
    x, other = random.normal(size=(2, A.shape[1]))
    return ConicProblem(P, -A.T @ inside(random, cones) - whole(P) @ other, A, A @ x + inside(random, cones), cones)


def infeasible(random, problem):
    """The problem with one more inequality, which a positive combination of the others contradicts."""
    z = inside(random, problem.cones)
    A = sp.vstack([problem.A, sp.csc_array(-(problem.A.T @ z)[None])], format="csc")
    b = np.append(problem.b, -problem.b @ z - random.uniform(0.1, 1) * np.linalg.norm(z))
    return replace(problem, A=A, b=b, cones=(*problem.cones, 1))


def drawn(seed, largest=7):
    """One solvable problem: small enough for lockstep under even seeds, and too large under odd ones."""
    random = np.random.default_rng(seed)
    unknowns = int(random.integers(61, 150) if seed % 2 else random.integers(1, 30))
    structure, cones = pattern(random, unknowns, int(random.integers(1, 6)), 11 if seed % 2 else 3, largest)
    return solvable(random, structure, cones, curvature(random, unknowns, ("none", "diagonal", "sparse")[seed % 3]))


def like(problem, count, seed=0):
    """A batch of solvable problems with the pattern of this one."""
    random = np.random.default_rng(seed)
    rows = [solvable(random, problem.A, problem.cones, problem.P * random.uniform(0.5, 2)) for _ in range(count)]
    values, b, q, P = map(np.array, zip(*((one.A.data, one.b, one.q, one.P.data) for one in rows)))
    return Problems(Batch(problem.A.indptr, problem.A.indices, values, b, problem.cones), q, problem.P, P)


def cost(problem, x):
    return x @ (whole(problem.P) @ x) / 2 + problem.q @ x


def optimality(problem, solution):
    """The largest relative violation of the conditions that prove a point optimal."""
    x, z = solution.x, solution.dual
    slack, gradient = problem.b - problem.A @ x, whole(problem.P) @ x + problem.q
    residual = abs(gradient + problem.A.T @ z).max() / max(1, abs(problem.q).max())
    gap = abs(slack @ z) / max(1, abs(cost(problem, x)))
    return max(residual, gap, -least_eigenvalue(slack, problem.cones), -least_eigenvalue(z, problem.cones))


def in_other_units(problem, random, decades):
    """The problem with its unknowns, rows and cost scaled by up to so many decades, and the factor of its cost."""

    def scales(count):
        return 10 ** random.uniform(-decades, decades, count)

    rows = np.concatenate([np.sqrt(np.outer(d := scales(n), d))[np.tril_indices(n)] for n in problem.cones])
    D, R, (factor,) = sp.diags_array(scales(len(problem.q))), sp.diags_array(rows), scales(1)
    P, A = sp.csc_array(factor * D @ problem.P @ D), sp.csc_array(R @ problem.A @ D)
    return ConicProblem(P, factor * D @ problem.q, A, rows * problem.b, problem.cones), factor
