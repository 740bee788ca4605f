"""What one call to design works with, and the only way for it to produce a controller."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..admm.exchange import Exchange
from ..admm.mpi import MpiExchange
from ..analysis.certificate import certificate_fault, link_fault
from ..analysis.closed_loop import close_loop
from ..analysis.node_check import group_fault
from ..arrays import Floats
from ..conditions.nodes import Subcontrollers
from ..conditions.realisation import well_scaled
from ..conditions.recovery import Piece, assemble, edge_shares, in_balanced_units, in_user_units
from ..conditions.structure import Routes, Structure
from ..conic.compiler import Compiler
from ..model.certificate import Certificate, Certified, Shares
from ..model.controller import largest_gain
from ..model.data import ControllerData, NetworkData
from ..model.groups import Grouping
from ..progress import Progress, log
from ..solvers.clarabel import Clarabel
from ..solvers.protocol import Solver
from ..solvers.runner import Runner
from ..solvers.scs import Scs
from ..status import Halt, Status
from .options import Options

# Above this many subsystems, a network built from groups is checked group by group.
LARGEST_FULL_CHECK = 50_000


class Failure(Exception):
    """Ends a job without a design."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class Halted(Exception):
    """Ends a search early; the argument says what did."""


def _as_returned(structure: Structure, pieces: Sequence[Piece]) -> list[Subcontrollers]:
    """The very numbers that the user gets, back in balanced units."""
    return [in_balanced_units(nodes, piece.k) for nodes, piece in zip(structure.batches, pieces)]


class Job:
    def __init__(self, network: NetworkData, options: Options, compiler: Compiler) -> None:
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
        self.halted = Halt.NONE  # what ended the run before its stopping rule was met
        self.notes: list[str] = []
        self.history: list[Progress] = []
        self.stats: dict[str, Any] = {"rounds": 0, "reductions": []}
        self.exchange = Exchange(len(network), options.flooding)
        if options.comm is not None:
            pairs = np.vstack([network.couplings, network.allowed])
            self.exchange = MpiExchange(options.comm, pairs, len(network), options.flooding)

    def using(self, solver: Solver) -> Runner:
        return replace(self.runner, solver=solver)

    @property
    def interior(self) -> Runner:
        """For the small solves whose point must lie well inside the cones."""
        return self.runner if self.runner.interior else self.using(Clarabel())

    def name(self, node: int) -> str:
        """The name of a node's subsystem; for a group, that of its first member."""
        return self.network.names[int(node if self.grouping is None else self.grouping.representatives[node])]

    def timing(self, phase: str) -> Any:
        return self.runner.tally.timing(phase)

    def certify(self, structure: Structure, controllers: Sequence[Subcontrollers], flat: Floats, gamma: float) -> bool:
        """Assemble and check a design, given in balanced units. Keep it if it holds and is the best so far."""
        # The realisation with the smallest numbers is not always one in which the certificate survives rounding.
        choices = (well_scaled, lambda k: k) if self.options.output else (well_scaled,)
        return any(self._certify(structure, controllers, flat, gamma, realised) for realised in choices)

    def _certify(
        self,
        structure: Structure,
        controllers: Sequence[Subcontrollers],
        flat: Floats,
        gamma: float,
        realised: Callable[[Subcontrollers], Subcontrollers],
    ) -> bool:
        network, options, exchange = self.network, self.options, self.exchange

        def local() -> tuple[list[Piece], Routes, Shares | None]:
            pieces = [in_user_units(nodes, k) for nodes, k in zip(structure.batches, controllers)]
            pieces = [piece._replace(k=realised(piece.k)) for piece in pieces]
            return pieces, structure.routes, edge_shares(structure, _as_returned(structure, pieces), flat)

        def checked(parts: list[Any]) -> tuple[Certified, str | None]:
            pieces = [piece for part in parts for piece in part[0]]
            _, routes, shares = zip(*parts)
            wiring = Routes(*map(np.concatenate, zip(*routes)))
            system, lyapunov = assemble(network.plant, structure.member, pieces, wiring, options.output)
            hints = None if None in shares else Shares(*map(np.concatenate, zip(*shares)))
            controller = ControllerData(system, network.names, options.feedback)
            certificate = Certificate(bound, lyapunov, network.plant.sizes["x"] + system.sizes["k"], hints)
            if self.grouping is not None and self.grouping is network.grouping and len(network) > LARGEST_FULL_CHECK:
                fault = group_fault(
                    close_loop(network, controller), structure, _as_returned(structure, pieces), flat, gamma
                )
            else:
                fault = certificate_fault(network, controller, certificate)
            if not fault and options.max_gain is not None and largest_gain(system) > options.max_gain:
                fault = "a gain exceeds max_gain"
            return Certified(controller, certificate), fault or link_fault(network, controller)

        bound = float(gamma * structure.gamma_unit)
        with self.timing("check"):
            parts = exchange.collect(exchange.together(local))
            result, fault = exchange.together(lambda: checked(parts))
        return self._keep(result, fault)

    def adopt(self, result: Certified) -> bool:
        """Check a design that was made for an equivalent network against this one, and keep it like `certify`."""
        with self.timing("check"):
            fault = certificate_fault(self.network, result.controller, result.certificate)
        return self._keep(result, fault or link_fault(self.network, result.controller))

    def _keep(self, result: Certified, fault: str | None) -> bool:
        log.info("gamma %.6g: %s", result.certificate.gamma, fault or "certified")
        if not fault and result.certificate.gamma <= self.best_gamma:
            self.best = result
        return not fault

    @property
    def best_gamma(self) -> float:
        return np.inf if self.best is None else self.best.certificate.gamma

    def aside(self, network: NetworkData, method: str) -> "Job":
        """A job on another network that shares this one's solver, clock and tally."""
        other = Job(network, self.options, self.compiler)
        other.method, other.runner = method, self.runner
        return other

    def aim(self, lower: float, unit: float) -> float | None:
        """Where to aim, in balanced units, if a gamma was asked for. A very loose one would spoil the scaling."""
        return self.options.gamma and min(self.options.gamma / unit, 30 * max(lower, 1.0))
