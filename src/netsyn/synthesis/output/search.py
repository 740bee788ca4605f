"""The descents of an output-feedback design: without links, with them, and with links that carry measurements."""

from dataclasses import replace

from ...errors import InputError
from ...progress import Report
from ...status import STOPS, Halt, Status, halt_of
from ..bounds.lone import footing_of
from ..candidate import checked
from ..layout import by_method, lay_out
from ..request import Attempt, Failure, Request
from .alternation import Descent, descend, good_enough
from .controller_step import slowed
from .shared_sensing import sees_others, with_shared_sensors


def _slowed_down(request: Request, descent: Descent) -> Descent:
    """The same gamma with slower poles, where there is time for that."""
    if descent.source is None or descent.halt in (Halt.TIME, Halt.INTERRUPT):
        return descent
    structure, controllers, flat, gamma = descent.source
    try:
        slower = [slowed(request, nodes, k, flat, gamma) for nodes, k in zip(structure.batches, controllers)]
        best = checked(request, descent.source._replace(controllers=slower))
    except STOPS as stop:
        return descent._replace(halt=halt_of(stop))
    return Descent(best or descent.best, None, descent.halt)


def _through_shared_sensors(request: Request, report: Report, so_far: Descent) -> Descent:
    try:
        other = by_method(request.restated(*with_shared_sensors(request.network)), request.method)
        footing = footing_of(other)
    except (Failure, InputError):  # that this way is closed, or too large, says nothing of the others
        return so_far
    except STOPS as stop:
        return so_far._replace(halt=halt_of(stop))
    return _slowed_down(other, descend(other, report, footing.layout.structure, footing.floor, so_far))


def alternate(request: Request) -> Attempt:
    """Design without links first and then with them, so that allowing links can only help."""
    footing, report, found = footing_of(request), Report(request.options.callback), Descent()
    linked, stats = footing.layout.structure, footing.stats
    # A link from a sensor of other subsystems can tell its receiver more about itself than it knows alone.
    sharing = bool(len(linked.routes.to)) and sees_others(request.network)
    bound = footing.least if sharing else footing.floor

    def unfinished() -> bool:
        return not found.halt and not good_enough(request, found.gamma, bound)

    if len(linked.routes.to):
        apart = replace(request, network=replace(request.network, links=request.network.allowed[:0]))
        found = descend(request, report, lay_out(apart, footing.layout.units).structure, footing.floor, found)
    if unfinished():
        found = descend(request, report, linked, bound, found)
    found = _slowed_down(request, found)
    if sharing and unfinished():
        found = _through_shared_sensors(request, report, found)

    stats |= {"rounds": report.rounds, "alternations": len(report.history)} | ({"lower_bound": 0.0} if sharing else {})
    attempt, convex = (
        Attempt(request, found.best, halt=found.halt, stats=stats, history=report.history),
        not linked.shared,
    )
    if found.best is None:
        cause = "the plant is too badly conditioned" if convex else "the problem is not convex, so one may still exist"
        cause = f"it was stopped by {found.halt}" if found.halt else cause
        return replace(attempt, failure=Failure(Status.UNRESOLVED, f"no certified controller was found; {cause}"))
    short = convex and not good_enough(request, found.gamma, bound * (1 + request.options.tol))
    halt = found.halt or (Halt.NUMERICS if short else Halt.NONE)
    return replace(attempt, halt=halt, notes=footing.notes(request, found.best))
