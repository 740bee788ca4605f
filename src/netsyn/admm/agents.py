"""The agents' steps. An agent has its own compiled condition and the state of its own edges, nothing else."""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from netsyn_kernels.consensus import quadratic_cost

from ..arrays import Flags, Floats, Ints, offsets, spans
from ..conditions.state_feedback import NodeConditions
from ..conic.problem import ConicProblem, with_data
from ..solvers.protocol import Solution, SolveRequest, SolverInstance, SolverStatus
from ..solvers.runner import Runner
from .consensus import Consensus

_REQUEST = SolveRequest(accuracy=1e-6, repeated=True)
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
        self._shared = slice(1, 1 + conditions.nodes.entries.shape[1])

        sizes = np.append(1, np.diff(consensus.ends.start)[conditions.nodes.ends[0]])
        heights = np.append(spans(0, sizes) + 1, np.zeros(unknowns - sizes.sum(), np.int64))
        rows = spans(np.repeat(offsets(sizes)[:-1], sizes), heights[: sizes.sum()])
        self._penalty = sp.csc_array((np.ones(len(rows)), rows, offsets(heights)), shape=(unknowns, unknowns))
        self._penalty.has_canonical_format = True

    def _holds_at(self, rows: Ints, centre: Floats, level: float) -> tuple[Flags, Floats]:
        trial = self.x[rows]
        trial[:, 0], trial[:, self._shared] = level, centre[self.conditions.nodes.entries[rows]]
        return self.conditions.batch.holds(rows, trial), trial

    def _awake(self, centre: Floats, terms: Terms) -> Ints:
        """Move every agent whose last solution still holds at the centre and the level; list the others."""
        if not terms.may_sleep:
            return np.arange(len(self.x))
        wanted = centre[self.conditions.nodes.entries]
        moved = (wanted != self.x[:, self._shared]).any(axis=1) | (self.x[:, 0] != terms.level)
        rows = np.flatnonzero(moved & self.sound)
        holds, trial = self._holds_at(rows, centre, terms.level)
        self.x[rows[holds]] = trial[holds]
        awake = ~self.sound
        awake[rows[~holds]] = True
        self._idle = np.where(awake, 0, self._idle + 1)
        for row in np.flatnonzero(self._idle == _IDLE_ROUNDS).tolist():
            self._live.pop(row, None)
        return np.flatnonzero(awake)

    def _problem(self, row: int, q: Floats, b: Floats, terms: Terms) -> ConicProblem:
        nodes, ends = self.conditions.nodes, self._consensus.ends
        values = np.empty(self._penalty.nnz)
        values[0] = terms.quadratic[nodes.index[row]]
        quadratic_cost(self._consensus.weight, ends.start, ends.order, ends.diagonal, nodes.ends[row], values)
        return self.conditions.batch.problem(row, q, b, with_data(self._penalty, values))

    def _solutions(self, rows: Ints, centre: Floats, terms: Terms, first_time: bool) -> list[Solution]:
        """The solver's unknowns are offsets from the centre: a large penalty times the centre would drown gamma."""
        nodes, runner = self.conditions.nodes, self._runner
        q = np.zeros((len(rows), self.x.shape[1]))
        b = self.conditions.batch.slacks(rows, np.hstack([q[:, :1], centre[nodes.entries[rows]]]))
        q[:, 0], b[:, 0] = terms.linear[nodes.index[rows]], -terms.level
        listed = rows.tolist()
        if first_time:  # most agents of a large network never solve again, so their instances are not kept
            return runner.solve_each(lambda j: self._problem(listed[j], q[j], b[j], terms), len(rows), _REQUEST)
        seconds = [0.0] * len(rows)

        def again(j: int) -> Solution:
            if (instance := self._live.get(listed[j])) is None:
                instance = self._live[listed[j]] = runner.setup(self._problem(listed[j], q[j], b[j], terms), _REQUEST)
            began = time.perf_counter()
            solution = instance.solve(q[j], b[j])
            seconds[j] = time.perf_counter() - began
            return solution

        solutions = runner.map(again, len(rows))
        runner.record(seconds)
        return solutions

    def step(self, centre: Floats, terms: Terms) -> int:
        """Take one proximal step, write the copies into the consensus, and return how many agents solved."""
        entries, awake = self.conditions.nodes.entries, self._awake(centre, terms)
        new = self.solves[awake] == 0
        for rows, first_time in ((awake[new], True), (awake[~new], False)):
            if not len(rows):
                continue
            solutions = self._solutions(rows, centre, terms, first_time)
            self.sound[rows] = [solution.status is SolverStatus.SOLVED for solution in solutions]
            for row, solution in zip(rows.tolist(), solutions):
                if solution.x is None:
                    self._live.pop(row, None)
                    self.x[row, self._shared] = 0.0  # a failed solve leaves its edges alone
                else:
                    self.x[row] = solution.x
            self.x[rows, self._shared] += centre[entries[rows]]
            self.solves[rows] += 1
            self.roomy[rows] = self._runner.interior and self._holds_at(rows, centre, terms.level)[0]
        self._consensus.held[entries] = self.x[:, self._shared]
        return len(awake)

    def reset(self, changed: Flags) -> None:
        """Drop the instances whose quadratic cost depends on one of the changed ends."""
        for row in np.flatnonzero(changed[self.conditions.nodes.ends].any(axis=1)).tolist():
            self._live.pop(row, None)
