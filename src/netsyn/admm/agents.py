"""The agents' steps. An agent has its own compiled condition and the state of its own edges, nothing else."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from netsyn_kernels.consensus import quadratic_cost

from ..arrays import Flags, Floats, Ints, offsets, spans
from ..conditions.state_feedback import NodeConditions
from ..conic.problem import Batch, Problems
from ..solvers.protocol import Solution, Solutions, SolveRequest, SolverInstance, SolverStatus
from ..solvers.runner import Runner
from .consensus import Consensus

_REQUEST = SolveRequest(accuracy=1e-6, repeated=True)
_WITH_DUAL = SolveRequest(accuracy=1e-6, repeated=True, dual=True)
_AT_ONCE = 20_000  # agents, whose problems are in memory together
_IDLE_ROUNDS = 10  # after which a sleeping agent gives up its solver instance


class Terms(NamedTuple):
    """What a coordination rule asks of each subsystem's gamma: its least value, and its cost."""

    level: float
    linear: Floats
    quadratic: Floats
    may_sleep: bool


class Agents:
    """The agents of one batch of node conditions."""

    STATE = ("x", "solves", "sound", "roomy")

    def __init__(self, conditions: NodeConditions, consensus: Consensus, runner: Runner) -> None:
        self.conditions, self._consensus, self._runner = conditions, consensus, runner
        count, unknowns = len(conditions.batch), conditions.batch.unknowns
        self.x = np.zeros((count, unknowns))
        self.solves = np.zeros(count, np.int64)
        self.sound = np.zeros(count, bool)  # x satisfies the condition, to the solver's accuracy
        self.roomy = np.zeros(count, bool)  # and lies well inside it
        self._idle = np.zeros(count, np.int64)
        self._live: dict[int, SolverInstance] = {}
        self._last: tuple[Floats, Floats] | None = None  # a batch solver's primal and dual points
        self._cost, self._shared, self._level_row = conditions.slots

        sizes = np.append(1, np.diff(consensus.ends.start)[conditions.nodes.ends[0]])
        heights = np.append(spans(0, sizes) + 1, np.zeros(unknowns - sizes.sum(), np.int64))
        rows = spans(np.repeat(offsets(sizes)[:-1], sizes), heights[: sizes.sum()])
        self._penalty = sp.csc_array((np.ones(len(rows)), rows, offsets(heights)), shape=(unknowns, unknowns))
        self._penalty.has_canonical_format = True

    def _holds_at(self, rows: Ints, centre: Floats, level: float) -> tuple[Flags, Floats]:
        trial = self.x[rows]
        trial[:, self._cost], trial[:, self._shared] = level, centre[self.conditions.nodes.entries[rows]]
        return self.conditions.batch.holds(rows, trial), trial

    def _awake(self, centre: Floats, terms: Terms) -> Ints:
        """Move every agent whose last solution still holds at the centre and the level; list the others."""
        if not terms.may_sleep:
            return np.arange(len(self.x))
        wanted = centre[self.conditions.nodes.entries]
        moved = (wanted != self.x[:, self._shared]).any(axis=1) | (self.x[:, self._cost] != terms.level)
        rows = np.flatnonzero(moved & self.sound)
        holds, trial = self._holds_at(rows, centre, terms.level)
        self.x[rows[holds]] = trial[holds]
        awake = ~self.sound
        awake[rows[~holds]] = True
        self._idle = np.where(awake, 0, self._idle + 1)
        for row in np.flatnonzero(self._idle == _IDLE_ROUNDS).tolist():
            self._live.pop(row, None)
        return np.flatnonzero(awake)

    def _problems(self, rows: Ints, centre: Floats, terms: Terms) -> Problems:
        """The unknowns are offsets from the centre: a large penalty times the centre would drown gamma."""
        nodes, batch, ends = self.conditions.nodes, self.conditions.batch, self._consensus.ends
        q, quadratic = np.zeros((len(rows), batch.unknowns)), np.empty((len(rows), self._penalty.nnz))
        origin, index = np.zeros((len(rows), self._shared.stop)), nodes.index[rows]
        origin[:, self._shared] = centre[nodes.entries[rows]]
        b = batch.slacks(rows, origin)
        b[:, self._level_row] = -terms.level
        q[:, self._cost], quadratic[:, 0] = terms.linear[index], terms.quadratic[index]
        quadratic_cost(self._consensus.weight, ends.start, ends.order, ends.diagonal, nodes.ends[rows], quadratic)
        return Problems(
            Batch(batch.indptr, batch.indices, batch.values[rows], b, batch.cones), q, self._penalty, quadratic
        )

    def _together(self, rows: Ints, problems: Problems) -> Solutions:
        """Solve in one batch, each agent from its last solution."""
        if self._last is None:
            x, dual = (
                np.full((len(self.x), width), np.nan) for width in (self.x.shape[1], problems.constraints.b.shape[1])
            )
            self._last = x, dual
        x, dual = self._last
        status = np.where(
            self.sound[rows] & ~np.isnan(x[rows, 0]), SolverStatus.SOLVED.value, SolverStatus.FAILED.value
        )
        solutions = self._runner.solve_rows(problems, _WITH_DUAL, Solutions(status, x[rows], dual[rows]))
        x[rows], dual[rows] = solutions.x, np.nan if solutions.dual is None else solutions.dual
        return solutions

    def _one_by_one(self, rows: Ints, problems: Problems) -> Solutions:
        """Most agents of a large network solve only once, so an instance is kept from the second solve on."""
        runner, listed = self._runner, rows.tolist()
        new, old = (np.flatnonzero(chosen).tolist() for chosen in (self.solves[rows] == 0, self.solves[rows] > 0))

        def again(k: int) -> Solution:
            j = old[k]
            if (instance := self._live.pop(listed[j], None)) is None:
                instance = runner.setup(problems[j], _REQUEST)
            solution = instance.solve(problems.q[j], problems.constraints.b[j])
            if solution.x is not None:
                self._live[listed[j]] = instance
            return solution

        found = runner.solve_each(lambda k: problems[new[k]], len(new), _REQUEST) + runner.map(again, len(old))
        return Solutions.of(found, problems).take(np.argsort(new + old))

    def step(self, centre: Floats, terms: Terms) -> int:
        """Take one proximal step, write the copies into the consensus, and return how many agents solved."""
        entries, awake = self.conditions.nodes.entries, self._awake(centre, terms)
        for first in range(0, len(awake), _AT_ONCE):
            rows = awake[first : first + _AT_ONCE]
            problems = self._problems(rows, centre, terms)
            solutions = (
                self._together(rows, problems) if self._runner.takes_batches else self._one_by_one(rows, problems)
            )
            found = solutions.found
            x = np.where(found[:, None], solutions.x, self.x[rows])
            x[~found, self._shared] = 0.0  # a failed solve leaves its edges alone
            x[:, self._shared] += centre[entries[rows]]
            self.x[rows], self.sound[rows] = x, solutions.solved
            self.solves[rows] += 1
            self.roomy[rows] = self._runner.interior and self._holds_at(rows, centre, terms.level)[0]
        self._consensus.held[entries] = self.x[:, self._shared]
        return len(awake)

    def reset(self, changed: Flags) -> None:
        """Drop the instances whose quadratic cost depends on one of the changed ends."""
        for row in np.flatnonzero(changed[self.conditions.nodes.ends].any(axis=1)).tolist():
            self._live.pop(row, None)
