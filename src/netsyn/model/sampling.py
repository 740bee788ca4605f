"""Continuous-time networks and controllers under a zero-order hold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm, matrix_balance

from ..arrays import Floats, labels
from ..errors import InputError, brief
from .blocks import BlockSystem, among, canonical, own_pairs, scatter
from .controller import Controller, controller_of, gains_of
from .data import Names, NetworkData, sampling_time
from .matrices import LARGEST_ENTRY
from .network import Network, data_of, network_of

_LARGEST_EXACT = 2000  # states

Model = TypeVar("Model", Network, Controller)
Hold = tuple[sp.csr_array, sp.csr_array, sp.csr_array]  # the part F of A that is not held, exp(F dt), and its integral


def _exponentials(A: Floats, dt: float) -> tuple[Floats, Floats]:
    """exp(A dt) and the integral of exp(A t) from 0 to dt, for each matrix of a stack."""
    n = A.shape[-1]
    generator = np.zeros((len(A), 2 * n, 2 * n))
    generator[:, :n, :n], generator[:, :n, n:] = A * dt, np.eye(n)
    top = expm(generator)[:, :n]
    return top[:, :, :n], top[:, :, n:] * dt


def _each_alone(system: BlockSystem, dt: float) -> Hold:
    state = system.layout["A"][0]
    stacks: list[Any] = []
    for same, A in system.stacks("A", own_pairs(np.arange(len(system)))):
        if A.size:
            kind = labels(A.reshape(len(A), -1))
            distinct = A[np.unique(kind, return_index=True)[1]]
            stacks.append((system.starts[state][same], A, *(part[kind] for part in _exponentials(distinct, dt))))
    own, step, integral = (scatter(system["A"].shape, ((s[0], s[0], s[j]) for s in stacks)) for j in (1, 2, 3))
    return own, step, integral


def _all_together(system: BlockSystem, dt: float) -> Hold:
    if system.total("x") > _LARGEST_EXACT:
        raise InputError(
            f"exact sampling takes dense matrices, so at most {_LARGEST_EXACT} states, and the network has "
            f"{system.total('x')}; netsyn.simulate runs a sampled controller on a continuous plant of any size"
        )
    A, (scale, _) = matrix_balance(system["A"].toarray(), permute=False, separate=True)
    step, integral = (canonical(scale[:, None] * part[0] / scale) for part in _exponentials(A[None], dt))
    return system["A"], step, integral


def _held(system: BlockSystem, names: Names, dt: float, hold: Callable[[BlockSystem, float], Hold]) -> BlockSystem:
    state = system.layout["A"][0]
    with np.errstate(all="ignore"):
        free, step, integral = hold(system, dt)
        driving = {key: integral @ system[key] for key, signals in system.layout.items() if signals[0] == state}
        driving["A"] = step + integral @ (system["A"] - free)
    for key, matrix in driving.items():
        for row in matrix.tocoo().row[~(abs(matrix.tocoo().data) <= LARGEST_ENTRY)]:
            name = names[system.owners(state)[row]]
            raise InputError(f"subsystem {name!r}: {key} grows beyond {LARGEST_ENTRY:g} within dt = {dt:g}")
    return replace(system, matrices={**system.matrices, **{key: canonical(m) for key, m in driving.items()}})


def _sampled_network(data: NetworkData, dt: float, exact: bool) -> NetworkData:
    plant = _held(data.plant, data.names, dt, _all_together if exact else _each_alone)
    if not exact:
        return replace(data, plant=plant, grouping=None, dt=dt)
    pairs = plant.pairs()
    couplings = np.vstack([data.couplings, pairs[~among(pairs, data.couplings, len(data))]])
    return NetworkData(plant, data.names, couplings, data.allowed, dt=dt)


def sample(model: Model, dt: float, *, exact: bool = False) -> Model:
    """A continuous-time network or controller in discrete time, on the same graph.

    Each subsystem is sampled exactly, as if its inputs and its neighbours' states stayed constant between samples.
    Steady states are kept. The error of holding the neighbours shrinks in proportion to `dt`, which must be short
    against the time in which the couplings act. A design's certificate does not carry over to its sampled controller.

    Parameters
    ----------
    exact
        For a network, hold only w and u. Every subsystem then acts on all that it can reach, while the links stay
        as they were. It serves to check a design, as in `hinf_norm(sample(network, dt, exact=True), controller)`.

    Examples
    --------
    >>> from netsyn import Subsystem
    >>> sample(Network([Subsystem("a", A=0, Bu=2)]), 0.25).subsystems[0].Bu
    array([[0.5]])
    """
    if not isinstance(model, Network | Controller):
        raise InputError(f"expected a Network or a Controller, such as design.controller, not {brief(model)}")
    if not isinstance(exact, bool | np.bool_):
        raise InputError(f"exact must be True or False, not {brief(exact)}")
    if (period := sampling_time(dt)) is None:
        raise InputError("dt must be a positive number, not None")
    if model.dt is not None:
        raise InputError(f"it is already in discrete time, with dt = {model.dt:g}")
    if isinstance(model, Network):
        return network_of(_sampled_network(data_of(model), period, exact))
    if exact:
        raise InputError("exact does not apply to a controller, which would then use links that it does not have")
    gains = gains_of(model)
    return controller_of(replace(gains, system=_held(gains.system, gains.names, period, _each_alone), dt=period))
