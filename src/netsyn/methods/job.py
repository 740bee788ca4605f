"""What one call to design works with, and the only way for it to produce a controller."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Any

import numpy as np

from ..admm.exchange import Exchange
from ..admm.mpi import MpiExchange
from ..admm.run import Progress
from ..analysis.certificate import certificate_fault, link_fault
from ..analysis.node_check import nodes_hold, ties_hold
from ..arrays import Floats
from ..conditions.nodes import Subcontrollers
from ..conditions.realisation import well_scaled
from ..conditions.recovery import Piece, assemble, edge_shares, in_balanced_units, in_user_units
from ..conditions.structure import Routes, Structure
from ..conic.compiler import Compiler
from ..model.certificate import Certificate, Certified, Shares
from ..model.controller import Controller
from ..model.groups import Grouping
from ..model.network import Network
from ..solvers.clarabel import Clarabel
from ..solvers.protocol import Solver
from ..solvers.runner import Runner
from ..solvers.scs import Scs
from .options import Options

log = logging.getLogger("netsyn")
log.addHandler(logging.NullHandler())

# Above this many subsystems, a network built from groups is checked group by group.
LARGEST_FULL_CHECK = 50_000


class Status(StrEnum):
    """How a design ended. Only SOLVED and FEASIBLE come with a controller."""

    SOLVED = "solved"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNRESOLVED = "unresolved"


class Failure(Exception):
    """Ends a job without a design."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class Halted(Exception):
    """Ends a search early; the argument says what did."""


class Job:
    def __init__(self, network: Network, options: Options, compiler: Compiler) -> None:
        self.network, self.options, self.compiler = network, options, compiler
        self.began = time.perf_counter()
        solver = options.solver
        if isinstance(solver, str):
            solver = Scs() if solver == "scs" else Clarabel()
        self.runner = Runner(solver, options.workers, self.began + (options.time_limit or np.inf))
        self.method = options.method
        self.grouping: Grouping | None = None  # set while the method is "grouped"
        self.least = 0.0  # where gamma can approach 0, the search stops here; set with the first units
        self.best: Certified | None = None
        self.halted = ""  # what ended the run before its stopping rule was met
        self.notes: list[str] = []
        self.history: list[Progress] = []
        self.stats: dict[str, Any] = {"rounds": 0, "reductions": []}
        self.exchange = Exchange(len(network), options.flooding)
        if options.comm is not None:
            pairs = np.vstack([network._couplings, network._allowed])
            self.exchange = MpiExchange(options.comm, pairs, len(network), options.flooding)

    def using(self, solver: Solver) -> Runner:
        return replace(self.runner, solver=solver)

    @property
    def interior(self) -> Runner:
        """For the small solves whose point must lie well inside the cones."""
        return self.runner if self.runner.interior else self.using(Clarabel())

    def name(self, node: int) -> str:
        """The name of a node's subsystem; for a group, that of its first member."""
        return self.network._name(int(node if self.grouping is None else self.grouping.representatives[node]))

    def timing(self, phase: str) -> Any:
        return self.runner.tally.timing(phase)

    def certify(self, structure: Structure, controllers: Sequence[Subcontrollers], flat: Floats, gamma: float) -> bool:
        """Assemble and check a design, given in balanced units. Keep it if it holds and is the best so far."""
        network, options, exchange = self.network, self.options, self.exchange
        by_groups = self.method == "grouped" and network._grouping is not None and len(network) > LARGEST_FULL_CHECK

        def local() -> tuple[Any, ...]:
            pieces = [in_user_units(nodes, k) for nodes, k in zip(structure.batches, controllers)]
            pieces = [piece._replace(k=well_scaled(piece.k)) for piece in pieces]
            return pieces, structure.routes, edge_shares(structure, returned(pieces), flat)

        def returned(pieces: Sequence[Piece]) -> list[Subcontrollers]:
            return [in_balanced_units(nodes, piece.k) for nodes, piece in zip(structure.batches, pieces)]

        with self.timing("check"):
            pieces, routes, shares = zip(*exchange.collect(exchange.together(local)))
            everything = [piece for part in pieces for piece in part]
            system, lyapunov = assemble(
                network._plant, structure.member, everything, Routes(*map(np.concatenate, zip(*routes))), options.output
            )
            hints = None if None in shares else Shares(*map(np.concatenate, zip(*shares)))
            controller = Controller._of(system, network._names, options.feedback)
            bound = float(gamma * structure.gamma_unit)
            certificate = Certificate(bound, lyapunov, network._plant.sizes["x"] + system.sizes["k"], hints)
            if by_groups:
                holds = all(
                    nodes_hold(n, k, flat, gamma).all() for n, k in zip(structure.batches, returned(everything))
                )
                fault = None if holds and ties_hold(structure, flat) else "a group's condition fails"
            else:
                fault = certificate_fault(network, controller, certificate)
            fault = fault or link_fault(network, controller)
            if not fault and options.max_gain is not None and controller.largest_gain > options.max_gain:
                fault = "a gain exceeds max_gain"
        log.info("gamma %.6g: %s", bound, fault or "certified")
        if not fault and (self.best is None or bound <= self.best.certificate.gamma):
            self.best = Certified(controller, certificate)
        return not fault
