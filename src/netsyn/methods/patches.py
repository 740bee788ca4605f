"""Lower bounds from a part of the network: its nodes' joint optimum, with nothing asked of the edges around it."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats, Ints, joined
from ..conditions.nodes import Nodes
from ..conditions.state_feedback import NodeConditions
from ..conditions.structure import Structure
from ..solvers.protocol import SolverStatus
from .bounds import Bound, highest, lower_bound
from .job import Job
from .joint import Joint, request_for
from .program import Program

PATCH = 60  # subsystems
_SEEDS = 3


def around(structure: Structure, seeds: Ints, radius: int, most: float = np.inf) -> Flags:
    """The nodes within `radius` edges of the seeds, or as many layers of them as fit into `most`."""
    node = structure.ends.node
    facing = node[np.arange(len(node)) ^ 1]
    region = np.bincount(seeds, minlength=len(structure.member)) > 0
    for _ in range(radius):
        wider = region.copy()
        wider[facing[region[node]]] = True
        if wider.sum() > most:
            break
        region = wider
    return region


def within(program: Program, region: Flags) -> tuple[list[tuple[int, Ints]], list[NodeConditions]]:
    """The batches and rows that a region takes up, and their conditions."""
    places: list[tuple[int, Ints]] = [
        (j, np.flatnonzero(region[part.nodes.index])) for j, part in enumerate(program.conditions)
    ]
    places = [(j, rows) for j, rows in places if len(rows)]
    return places, [program.conditions[j].take(rows) for j, rows in places]


def patch_bound(job: Job, program: Program, region: Flags) -> Bound:
    """The region's bound, if it is clearly above the program's own."""
    joint = Joint(program.layout.structure, within(program, region)[1])
    solution = job.interior.solve(joint.above(program.lower), request_for(job, program.lower, dual=True))
    if solution.x is None or solution.dual is None or solution.status is not SolverStatus.SOLVED:
        return program.bound
    if solution.x[0] <= program.lower * (1 + job.options.tol / 10):
        return program.bound
    index, weight = joint.weights(solution.dual)
    return Bound(float(solution.x[0]) * program.layout.units.gamma, int(index[weight.argmax()]), index)


def _rejection_cost(nodes: Nodes) -> Floats:
    """How much z it takes to cancel a node's own disturbance outright, as stiff couplings force it to."""
    alone, nx = nodes.alone(), nodes.nx
    if not alone.nu:
        return np.zeros(len(nodes))
    cancelling = np.linalg.pinv(alone.G[:, :nx]) @ alone.F[:, :nx, nx:]
    return np.linalg.norm(alone.F[:, nx:, nx:] - alone.G[:, nx:] @ cancelling, axis=(1, 2))


def sharpened(job: Job, program: Program) -> Program:
    """The program with its bound raised by patches around the subsystems most likely to limit gamma."""
    batches = program.layout.structure.batches
    index = joined([nodes.index for nodes in batches], int)
    seeds = index[np.argsort(-joined([_rejection_cost(nodes) for nodes in batches]))[:_SEEDS]]
    seeds = np.union1d(seeds, program.bound.support)
    region = np.any([around(program.layout.structure, seed[None], 3, PATCH / len(seeds)) for seed in seeds], axis=0)
    bound = patch_bound(job, program, region)
    if bound.gamma < program.bound.gamma * (1 + 5 * job.options.tol):  # single subsystems matter more than couplings
        bound = highest([bound, lower_bound(job, program.layout)])
    return replace(program, bound=bound)
