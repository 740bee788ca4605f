"""A lower bound on the H-infinity norm under any controller: the best response to a sinusoid known in advance."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...model.balance import Units, balance
from ...model.blocks import BlockSystem, canonical
from .matrices import scaled

_SWEEP, _REFINEMENTS = 10, 6  # frequencies; each refinement tries two more
_ROUGH, _FINE = 10, 40  # Lanczos steps, while looking for the frequency and at the best one
_AGREEMENT = 1e-7  # between a response and its dual value, without which the solve is not trusted


def units_of(plant: BlockSystem, discrete: bool) -> Units:
    """Balanced units; in discrete time, those of the change over one sample."""
    drift = canonical(plant["A"] - discrete * sp.eye_array(plant.total("x")))
    return balance(BlockSystem(plant.layout, plant.sizes, {**plant.matrices, "A": drift}))


def transposed(plant: BlockSystem) -> BlockSystem:
    """The plant whose control problem is this one's estimation problem."""
    swap = {"x": "x", "u": "y", "y": "u", "w": "z", "z": "w"}
    named = {signals: key for key, signals in plant.layout.items()}
    matrices = {key: canonical(plant[named[swap[s[1]] + swap[s[0]]]].T) for key, s in plant.layout.items()}
    return BlockSystem(plant.layout, {swap[signal]: size for signal, size in plant.sizes.items()}, matrices)


def best_response(plant: BlockSystem, units: Units, s: complex, steps: int) -> float:
    """The least |z| that x and u can reach at this point of the frequency axis, for a unit w close to the worst."""
    nx, nz, nw = (plant.total(signal) for signal in "xzw")
    z, w = (np.full(count, units.gamma**-0.5) for count in (nz, nw))
    columns, shifted = np.append(units.x_columns, units.control), plant["A"] - s * sp.eye_array(nx)
    held = scaled(units.x_rows, sp.hstack([shifted, plant["Bu"]], format="csr"), columns)
    out = scaled(z, sp.hstack([plant["Cz"], plant["Dzu"]], format="csr"), columns)
    used = np.flatnonzero(abs(held).sum(axis=0) + abs(out).sum(axis=0))
    held, out = held[:, used], out[:, used]
    system = sp.block_array(
        [[-sp.eye_array(nz), out, None], [out.T, None, held.conj().T], [None, held, None]], format="csc"
    )
    pushes = [scaled(z, plant["Dzw"], w), sp.csr_array((len(used), nw)), scaled(units.x_rows, plant["Bw"], w)]
    push = sp.vstack(pushes, format="csr", dtype=system.dtype)
    try:
        factors = splu(system)
    except RuntimeError:  # a pole or a zero that no control can move lies just here
        return 0.0
    # Lanczos on the map from w to the gradient of |z|^2 / 2. Whatever w it ends with gives a valid bound.
    basis, images = np.zeros((2, min(steps, nw), nw), system.dtype)
    vector = (1 + np.random.default_rng(0).normal(size=nw)).astype(system.dtype)
    for count in range(1, len(basis) + 1):
        basis[count - 1] = vector / np.linalg.norm(vector)
        images[count - 1] = vector = push.T @ factors.solve(-push @ basis[count - 1])
        size = np.linalg.norm(vector)
        if not size < 1e100:
            return 0.0
        for _ in range(2):
            vector = vector - (basis[:count].conj() @ vector) @ basis[:count]
        if np.linalg.norm(vector) <= 1e-9 * size:
            break
    worst = np.linalg.eigh(basis[:count].conj() @ images[:count].T)[1][:, -1] @ basis[:count]
    right = -push @ (worst / np.linalg.norm(worst))
    answer = factors.solve(right)
    answer += factors.solve(right - system @ answer)
    square, dual = np.vdot(answer[:nz], answer[:nz]).real, -np.vdot(right, answer).real
    return float(np.sqrt(square) * units.gamma * (1 - 10 * _AGREEMENT)) * (abs(square - dual) <= _AGREEMENT * square)


def response_floor(plant: BlockSystem, discrete: bool, tick: Callable[[], object]) -> float:
    """The highest best response that a short search over frequency finds. `tick` is called now and then."""
    if not (plant.total("w") and plant.total("z")):
        return 0.0
    units = units_of(plant, discrete)

    def response(frequency: float, steps: int = _ROUGH) -> float:
        tick()
        s = (np.exp(1j * frequency) if discrete else 1j * frequency) if frequency else float(discrete)
        return best_response(plant, units, s, steps)

    high = np.pi if discrete else 4 * units.rate.max()
    sweep = np.geomspace(min(units.rate.min(), high) / 30, high, _SWEEP)
    found, spacing = {frequency: response(frequency) for frequency in (0.0, *sweep)}, sweep[1] / sweep[0]
    for _ in range(_REFINEMENTS):
        spacing, best = np.sqrt(spacing), max(found, key=found.__getitem__)
        found |= {frequency: response(frequency) for frequency in (best / spacing, best * spacing) if best}
    return float(max(*found.values(), response(max(found, key=found.__getitem__), _FINE)))
