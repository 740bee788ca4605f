"""One try: from a start to a stable loop, and on through ever sharper objectives to a local minimum."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .bfgs import Function, Metric, Slope, descend
from .dense import Dense
from .frequencies import grid_for, samples_for
from .h2 import h2
from .hinf import SoftPeak
from .landscape import Landscape
from .metric import gauss_newton
from .response import Response

Clock = Callable[[], object]  # raises once the time is up

_ROUND = 10  # iterations


class Stage(NamedTuple):
    power: float  # of the soft maximum; the penalty for exceeding max_gain stiffens with it
    rounds: int  # at most
    progress: float  # a round that lowers the objective by less is the last


HINF = (Stage(12, 6, 2e-2), Stage(50, 10, 3e-3), Stage(200, 12, 6e-4), Stage(800, 12, 3e-4))
H2 = (Stage(12, 4, 1e-2), Stage(200, 8, 1e-3), Stage(800, 20, 2e-4))


def _timed(function: Function, clock: Clock) -> Function:
    def timed(values: Floats) -> Slope:
        clock()
        return function(values)

    return timed


def _variance_metric(landscape: Landscape, extra: float, shift: float, stiffness: float, values: Floats) -> Metric:
    loop = landscape.closed(values, shift)
    frequencies = samples_for(loop.schur, grid_for(loop.schur))[:-1]
    widths = np.gradient(2 * np.arctan(frequencies) if loop.discrete else frequencies) / np.pi
    weights = widths / h2(loop, extra).value ** 2
    return gauss_newton(Response(loop), frequencies, weights, landscape.problem.entries, landscape.curvature(values, stiffness))


def _peak_metric(landscape: Landscape, power: float, values: Floats) -> Metric:
    response = Response(landscape.closed(values))
    frequencies, heights = SoftPeak(grid_for(response.schur), 8.0, 1.0).terms(response)[0]
    weights = (heights / heights.max()) ** 8
    weights *= np.sqrt(power) / (weights.sum() * heights.max() ** 2)
    return gauss_newton(response, frequencies, weights, landscape.problem.entries, landscape.curvature(values, power / 10))


def metric_at(landscape: Landscape, power: float, values: Floats) -> Metric:
    """Multiplies by a guess of the objective's inverse Hessian."""
    if landscape.problem.criterion.h2:
        return _variance_metric(landscape, 0.0, 0.0, power / 10, values)
    return _peak_metric(landscape, power, values)


def stabilised(landscape: Landscape, values: Floats, clock: Clock) -> Floats | None:
    """Minimise the variance of a loop that is made to decay faster, and let that help fall to nothing."""
    plant, growths = landscape.plant, list[float]()
    extra = (
        1e-2
        * np.sqrt(np.mean(plant.Bw**2) * np.mean(plant.Cz**2) * np.sqrt(plant.Bw.size * plant.Cz.size))
        / len(plant.A)
        or 1.0
    )
    for _ in range(60):
        try:
            schur = plant.closed(landscape.matrix(values)).schur
        except np.linalg.LinAlgError:
            return None
        scale = min(float(np.median(abs(schur.poles))) or landscape.reference.speed, 1.0 if plant.discrete else np.inf)
        if schur.stable and (growths or schur.growth < -1e-7 * scale):
            return values
        growths.append(max(schur.growth, 0.0))
        if len(growths) > 6 and growths[-1] > 0.97 * growths[-6]:
            return None
        shift = growths[-1] * (1.3 if len(growths) < 3 else 1.1) + scale * max(0.01 * 0.5 ** len(growths), 1e-7)
        norm = partial(h2, extra=extra)
        metric = partial(_variance_metric, landscape, extra, shift, 3.0)
        for point in islice(descend(_timed(landscape.objective(norm, 3.0, shift), clock), values, metric, 0.5), _ROUND):
            values = point.x
    return None


def rounds(landscape: Landscape, values: Floats, stages: Sequence[Stage], clock: Clock) -> Iterator[Floats]:
    """The gain after every few iterations, from one that stabilises."""
    for stage in stages:
        if (loop := landscape.loop(values)) is None:
            return
        norm = h2 if landscape.problem.criterion.h2 else SoftPeak.suiting(Response(loop), stage.power)
        function, metric = _timed(landscape.objective(norm, stage.power / 10), clock), partial(metric_at, landscape, stage.power)
        points = descend(function, values, metric, 3 / stage.power, 0.01 / stage.power)
        last = next(points, None)
        for _ in range(stage.rounds):
            if last is None or not (new := deque(islice(points, _ROUND), 1)):
                break
            gained, last = last.value - new[0].value, new[0]
            yield (values := last.x)
            if gained < stage.progress:
                break
