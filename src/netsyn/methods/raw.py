"""The conic problem itself, for users who bring their own solver or benchmark one."""

from dataclasses import replace

import numpy as np

from ..conic.compiler import Compiler
from ..conic.problem import ConicProblem, first_unknown
from ..errors import InputError
from ..model.network import Network, locate
from .bounds import bounded_layout
from .choice import select
from .job import Job
from .joint import Joint
from .layout import require_channels
from .options import Options
from .program import compiled


def raw_problem(network: Network, options: Options, compiler: Compiler, subsystem: str | None) -> ConicProblem:
    if options.output:
        raise InputError("output feedback is not one convex problem, so it has no conic form")
    if subsystem is not None and options.method == "centralized":
        raise InputError("method 'centralized' has no problem per subsystem")
    job = Job(network, replace(options, comm=None), compiler)
    select(job, "decomposed" if options.method in ("auto", "admm") else options.method)
    require_channels(job)
    program = compiled(job, *bounded_layout(job))
    structure = program.layout.structure
    if subsystem is None:
        problem = Joint(structure, program.conditions).problem
    else:
        node = structure.member[locate(network._index, subsystem, "conic problem")]
        part = next(part for part in program.conditions if node in part.nodes.index)
        problem = part.batch.problem(int(np.argmax(part.nodes.index == node)), first_unknown(part.batch.unknowns))
    return replace(problem, q=problem.q * structure.gamma_unit)
