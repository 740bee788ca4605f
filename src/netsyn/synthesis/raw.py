"""The conic problem itself, for users who bring their own solver or benchmark one."""

from dataclasses import replace

import numpy as np

from ..conditions.state_feedback import state_feedback
from ..conic.compiler import Compiler
from ..conic.problem import ConicProblem
from ..errors import InputError
from ..model.data import NetworkData
from ..model.network import locate
from .bounds.footing import footing_of
from .design import request_of
from .joint import Joint
from .layout import by_method
from .options import Options
from .state.program import compiled


def raw_problem(network: NetworkData, options: Options, compiler: Compiler, subsystem: str | None) -> ConicProblem:
    if options.output:
        raise InputError("output feedback is not one convex problem, so it has no conic form")
    if subsystem is not None and options.method == "centralized":
        raise InputError("method 'centralized' has no problem per subsystem")
    request = request_of(network, options, compiler)
    request = by_method(request, "decomposed" if request.method == "admm" else request.method)
    footing = footing_of(request)
    structure = footing.layout.structure
    if subsystem is None:
        joint = Joint(structure, compiled(request, footing).conditions)
        problem, worth = joint.problem, joint.gamma_at(1.0)
    else:
        node = structure.member[locate(network.names.index, subsystem, "conic problem")]
        nodes = next(one.take(np.flatnonzero(one.index == node)) for one in structure.batches if node in one.index)
        part = state_feedback(nodes, compiler, options.max_gain, apart=True)
        problem, worth = part.batch.problem(0, part.objective), structure.total.gamma(nodes.index, np.ones(1))
    return replace(problem, q=problem.q * (worth * structure.gamma_unit) ** (1 + request.criterion.h2))
