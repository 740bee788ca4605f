"""Telling conditions that have no solution from a solve that merely failed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis.direct_term import infinite_h2
from ...analysis.modes import hidden_mode, no_certificate
from ...arrays import Ints
from ...conditions.nodes import Nodes
from ...conditions.state_feedback import state_feedback
from ...conditions.structure import Structure
from ...conic.problem import packed_identity
from ...solvers.protocol import SolveRequest, SolverStatus
from ...status import Status
from ..joint import Joint
from ..request import Failure, Request


def require_finite_norm(request: Request) -> None:
    if request.criterion.h2 and (reason := infinite_h2(request.original, request.options.output)):
        raise Failure(Status.INFEASIBLE, reason)


def require_reachable_modes(request: Request, chosen: Ints | None = None) -> None:
    """Raise a Failure if one of the chosen nodes, or of all, has an unstable mode that rules out a certificate."""
    output, discrete = request.options.output, request.network.dt is not None
    if request.grouping is not None:  # one subsystem of each group shows whether all need a look
        own = request.grouping.own_plant(request.network.plant)
        if not any(hidden_mode(own, sensing, discrete, chosen) for sensing in {False, output}):
            return
        chosen = None
    if reason := no_certificate(request.original, output, chosen):
        raise Failure(Status.INFEASIBLE, reason)


def require_stabilisable(request: Request, batches: Sequence[Nodes], structure: Structure | None = None) -> None:
    """Raise a Failure if the nodes' conditions fail for every gamma. Without a structure, there is one lone node.

    What is left without w and z is homogeneous, so it may be asked to hold with a margin of 1. A solver can
    prove that impossible, whereas the full problem only drifts towards an infinite gamma.
    """
    options = request.options
    if options.output:
        return
    conditions = [state_feedback(nodes.undisturbed(), request.compiler, options.max_gain) for nodes in batches]
    joint = None if structure is None else Joint(structure, conditions)
    batch = conditions[0].batch
    problem = batch.problem(0, np.zeros(batch.unknowns)) if joint is None else joint.problem
    strict = replace(problem, q=0 * problem.q, b=problem.b - packed_identity(problem.cones))
    solution = request.interior.solve(strict, SolveRequest(dual=True))
    if solution.status is not SolverStatus.INFEASIBLE:
        return
    limit = "" if options.max_gain is None else f" with gains of at most {options.max_gain:g}"
    if joint is None:
        culprits = batches[0].index
    elif solution.dual is None or request.method == "centralized":
        culprits = np.zeros(0, np.int64)
    else:
        index, weight = joint.weights(solution.dual)
        culprits = index[np.argsort(-weight)[: min(5, int((weight > weight.max() / 10).sum()))]]
    names = ", ".join(repr(request.name(node)) for node in culprits)
    subject = f"subsystem {names} on its own" if joint is None else "the coupled network"
    where = f"; the conflict centres on {names}" if joint is not None and names else ""
    raise Failure(
        Status.INFEASIBLE,
        f"there is no certificate of this structure: none shows {subject} stable{limit}{where}. "
        "A controller may still exist",
    )
