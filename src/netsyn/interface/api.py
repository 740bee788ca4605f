"""Designing and analysing, once or again and again."""

import math
import threading
import time
from dataclasses import fields, replace
from typing import Any

from ..analysis.certificate import link_fault
from ..analysis.closed_loop import closed_loop
from ..conic.compiler import Compiler
from ..conic.problem import ConicProblem
from ..errors import InputError, NoDesignError
from ..methods.choice import run
from ..methods.job import Failure, Job, Status
from ..methods.one_solve import Result
from ..methods.options import Options
from ..methods.raw import raw_problem
from ..model.certificate import Certified
from ..model.controller import Controller, fitted, gains_of
from ..model.network import Network, data_of
from ..model.parts import Coupling, Subsystem
from ..progress import Progress
from ..solvers.runner import OutOfTime
from ..status import Halt
from .design import Design, certified_of


def _statistics(job: Job, result: Result | None) -> dict[str, Any]:
    tally = job.runner.tally
    stats = {**job.stats, "solves": sum(job.exchange.collect(tally.solves))}
    if result is not None:
        stats["lower_bound"] = result.program.bound.gamma
        stats["limiting"] = [job.name(node) for node in result.limiting]
    stats["seconds"] = {**tally.seconds, "total": time.perf_counter() - job.began}
    if job.history:
        columns = {field.name: [getattr(entry, field.name) for entry in job.history] for field in fields(Progress)}
        stats["history"] = {name: [v if math.isfinite(v) else None for v in values] for name, values in columns.items()}
    return stats


def _design(job: Job, last: Result | None) -> tuple[Design, Result | None]:
    result, failure = None, None
    try:
        try:
            result = run(job, last)
        except Failure as error:
            failure = error
        except OutOfTime:
            job.halted = Halt.TIME
        except KeyboardInterrupt:
            job.halted = Halt.INTERRUPT
        stats = _statistics(job, result)
    finally:
        job.exchange.close()
    best, wanted = job.best, job.options.gamma
    if best is not None and wanted is not None and best.certificate.gamma > wanted:
        reached = f"the lowest certified bound was {best.certificate.gamma:.6g}, above gamma = {wanted:g}"
        best, failure = (None, Failure(Status.UNRESOLVED, reached + f"; stopped by {job.halted}" * bool(job.halted)))
    if best is None:
        failure = failure or Failure(Status.UNRESOLVED, f"stopped by {job.halted} before any design was certified")
        status, message = failure.status, failure.message
    else:
        if wanted is None and best.certificate.gamma < 2 * job.least:
            job.notes.append("gamma may come close to 0; use the gamma option to ask for a lower value")
        status = Status.FEASIBLE if job.halted else Status.SOLVED
        message = "; ".join([f"stopped by {job.halted}, so gamma may not be the lowest"] * bool(job.halted) + job.notes)
    ran = job.options.feedback, job.method, job.runner.solver.name
    return Design(status, message, *ran, stats, _network=job.network.digest, _result=best), result


class CompiledNetwork:
    """A network with its compiled conditions and its last solution, for designing many times.

    It takes the options of `synthesize`. Compiling happens on first use. After `update`, a state-feedback design
    recompiles only the subsystems that were touched and starts from the last solution.

    Examples
    --------
    >>> from netsyn import examples
    >>> compiled = CompiledNetwork(examples.paper_example())
    >>> first = compiled.design()
    >>> compiled.update(replace(compiled.network.subsystems[0], A=[[0, 1], [-0.1, -0.1]]))
    >>> compiled.design().stats["compiled"]
    1
    """

    def __init__(self, network: Network, **options: Any) -> None:
        data_of(network)
        self._network, self._options = network, Options.of(options)
        self._compiler, self._lock = Compiler(), threading.RLock()
        self._last: Result | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def network(self) -> Network:
        """The network as it stands after all updates."""
        return self._network

    def update(self, *parts: Subsystem | Coupling) -> None:
        """Replace subsystems and couplings, as `Network.replace` does. After an error nothing has changed."""
        with self._lock:
            self._network = self._network.replace(*parts)

    def design(self) -> Design:
        """A certified design for the network as it stands."""
        with self._lock:
            design, result = _design(Job(data_of(self._network), self._options, self._compiler), self._last)
            if result is not None:
                self._last = result if design.method in ("decomposed", "admm") else None
            return design

    def conic_problem(self, subsystem: str | None = None) -> ConicProblem:
        """The raw state-feedback problem, whose optimal value is the infimum of gamma; or one subsystem's part.

        The unknowns are in balanced units. Unknown 0 is gamma; in a part, its edges' multipliers come next.
        """
        with self._lock:
            try:
                return raw_problem(data_of(self._network), self._options, self._compiler, subsystem)
            except Failure as failure:
                raise NoDesignError(failure.message) from None


def synthesize(
    network: Network,
    method: str = "auto",
    solver: Any = "auto",
    feedback: str = "state",
    tol: float = 0.01,
    max_gain: float | None = None,
    **options: Any,
) -> Design:
    """Design a distributed H-infinity controller, and check its certificate.

    Parameters
    ----------
    method : {"auto", "decomposed", "admm", "centralized", "grouped"}
    solver : {"auto", "scs", "clarabel"} or Solver
    feedback : {"state", "output"}
    tol
        How far above the infimum gamma is placed, to buy moderate gains and a strict certificate.
    max_gain
        A limit on the 2-norm of every state-feedback block.
    gamma : float, optional
        Ask for any design that meets this bound, in place of the lowest.
    multipliers : {"full", "diagonal"}
    rule : {"level", "neighbour", "global"}
        How ADMM's agents agree on gamma.
    flooding : bool
        Have ADMM find network-wide maxima by messages between neighbours.
    max_rounds : int
        The most ADMM rounds, or output-feedback alternations; 500 by default.
    time_limit : float, optional
        Seconds after which the search stops. The best design so far is then finished and checked.
    workers : int
        Threads for the subsystems' own solves.
    comm : mpi4py communicator, optional
        Spread ADMM over its ranks. Every rank makes the same call and gets the same design.
    checkpoint : path, optional
        Where ADMM saves its state, and resumes from if the file exists.
    callback : callable, optional
        Gets a `Progress` after each round or alternation, and stops the run by returning True.

    Returns
    -------
    Design
        A failure is a status with a message. Only bad input raises, with `InputError`.

    Examples
    --------
    >>> from netsyn import examples
    >>> design = synthesize(examples.paper_example())
    >>> print(design.status, round(design.gamma, 2))
    solved 1.26
    """
    named = {"method": method, "solver": solver, "feedback": feedback, "tol": tol, "max_gain": max_gain}
    return CompiledNetwork(network, **named, **options).design()


def analyze(network: Network, controller: Controller | None = None, **options: Any) -> Design:
    """A certified bound on the closed loop's H-infinity norm, for a given controller or for none.

    It takes the options of `synthesize`, except `feedback` and `max_gain`. The result is a `Design` that holds
    the given controller.
    """
    for name in options.keys() & {"feedback", "max_gain"}:
        raise InputError(f"{name} does not apply to an analysis")
    if controller is None:
        controller = Controller(network, {})
    loop = closed_loop(network, controller)
    data = data_of(network)
    gains = fitted(gains_of(controller), data)
    if fault := link_fault(data, gains):
        raise InputError(f"{fault}; Network.with_links changes what is")
    bound = synthesize(loop, **options)
    result = Certified(gains, certified_of(bound).certificate) if bound.certified else None
    message = bound.message
    if bound.status is Status.INFEASIBLE:
        message = f"no bound can be certified for this loop, taken as a network without controls: {message}"
    return replace(bound, message=message, feedback=controller.feedback, _network=data.digest, _result=result)
