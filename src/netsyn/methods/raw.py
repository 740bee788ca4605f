"""The conic problem itself, for users who bring their own solver or benchmark one."""

from dataclasses import replace

import numpy as np

from ..conditions.state_feedback import state_feedback
from ..conic.compiler import Compiler
from ..conic.problem import ConicProblem, first_unknown
from ..errors import InputError
from ..model.data import NetworkData
from ..model.network import locate
from .bounds import bounded_layout
from .choice import select
from .job import Job
from .joint import Joint
from .layout import require_channels
from .options import Options
from .program import compiled


def raw_problem(network: NetworkData, options: Options, compiler: Compiler, subsystem: str | None) -> ConicProblem:
    if options.output:
        raise InputError("output feedback is not one convex problem, so it has no conic form")
    if subsystem is not None and options.method == "centralized":
        raise InputError("method 'centralized' has no problem per subsystem")
    job = Job(network, replace(options, comm=None), compiler)
    select(job, "decomposed" if options.method in ("auto", "admm") else options.method)
    require_channels(job)
    layout, bound = bounded_layout(job)
    structure = layout.structure
    if subsystem is None:
        problem = Joint(structure, compiled(job, layout, bound).conditions).problem
    else:
        node = structure.member[locate(network.names.index, subsystem, "conic problem")]
        nodes = next(
            nodes.take(np.flatnonzero(nodes.index == node)) for nodes in structure.batches if node in nodes.index
        )
        batch = state_feedback(nodes, compiler, options.max_gain, apart=True).batch
        problem = batch.problem(0, first_unknown(batch.unknowns))
    return replace(problem, q=problem.q * structure.gamma_unit)
