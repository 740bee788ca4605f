"""A network's response to a disturbance and an initial state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, offsets, spans
from ..errors import InputError, brief
from ..model.controller import Controller, gains_of
from ..model.data import NetworkData, is_positive, name_index
from ..model.network import Network, data_of, listed, locate
from .sampled import sampled_gains
from .signals import as_signal
from .stepping import sampled_loop, whole_loop

_STEPS = 500  # in continuous time, unless dt is given
_MOST_NUMBERS = 2**28  # 2 GiB


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns. `simulation[name]` is one subsystem's part of it.

    Attributes
    ----------
    time
        The times of the samples.
    x, u, w, z, y
        The plant's signals, with a row for each time and the subsystems' columns side by side. They are NaN from
        where an unstable loop overflows.
    """

    time: Floats
    x: Floats
    u: Floats
    w: Floats
    z: Floats
    y: Floats
    _index: Mapping[str, int] = field(kw_only=True)
    _starts: Mapping[str, Ints] = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Simulation: {len(self._index)} subsystems, {len(self.time)} samples up to {self.time[-1]:g}>"

    def __getitem__(self, name: str) -> "Simulation":
        i = locate(self._index, name, "the simulation")
        parts = {signal: getattr(self, signal)[:, at[i] : at[i + 1]] for signal, at in self._starts.items()}
        starts = {signal: offsets([part.shape[1]]) for signal, part in parts.items()}
        return Simulation(self.time, **parts, _index={name: 0}, _starts=starts)


def _steps(duration: Any, dt: Any, sampled: float | None) -> tuple[int, float]:
    """How many steps to take, and how long each is."""
    for what, value in (("duration", duration), ("dt", 1.0 if dt is None else dt)):
        if not is_positive(value):
            raise InputError(f"{what} must be a positive number, not {brief(value)}")
    if sampled is not None and dt not in (None, sampled):
        raise InputError(f"dt is {dt!r}, but this loop is sampled at dt = {sampled!r}; leave dt out")
    step = float(sampled or dt or duration / _STEPS)
    if not (count := int(duration / step * (1 + 1e-12))):
        raise InputError(f"duration = {duration:g} is less than one step of dt = {step:g}")
    return count, step


def _kept(network: NetworkData, keep: Any) -> tuple[Mapping[str, int], Ints]:
    if keep is None:
        return network.names.index, np.arange(len(network))
    names = listed(keep, str, "keep")
    return name_index(names), np.array([locate(network.names.index, name, "keep") for name in names], np.int64)


def simulate(
    network: Network,
    controller: Controller | None = None,
    *,
    duration: float,
    w: Any = None,
    x0: Any = None,
    dt: float | None = None,
    keep: Iterable[str] | None = None,
) -> Simulation:
    """The response to a disturbance and an initial state, with a controller or without one, at any size.

    The disturbance is held constant between samples, and the result is then as accurate for a long step, or a stiff
    loop, as for a short one. A discrete-time controller may act on a continuous-time network, through a hold.

    Parameters
    ----------
    duration
        In units of time, also for a discrete-time network.
    w
        A constant (one number for all components, or one for each), an array with a row for each time, or a function
        of time. A mapping from names to any of these disturbs just those subsystems.
    x0
        The plant's initial state, whole or by name. The controller starts at rest.
    dt
        The time between samples, if nothing is in discrete time; by default the duration over 500.
    keep
        The names of the subsystems to record, in this order; by default all.

    Examples
    --------
    >>> from netsyn import Subsystem
    >>> run = simulate(Network([Subsystem("a", A=-1, Bw=1)]), duration=2, dt=1, w={"a": 1})
    >>> run["a"].x[:, 0].round(3)
    array([0.   , 0.632, 0.865])
    """
    data, gains = data_of(network), None if controller is None else gains_of(controller)
    if w is None and x0 is None:
        raise InputError("nothing would move: give a disturbance w or an initial state x0")
    count, dt = _steps(duration, dt, data.dt or (gains.dt if gains else None))
    plant, (index, kept) = data.plant, _kept(data, keep)
    columns = {signal: spans(plant.starts[signal][kept], plant.sizes[signal][kept]) for signal in "xuwzy"}
    if (count + 1) * (width := 1 + sum(map(len, columns.values()))) > _MOST_NUMBERS:
        raise InputError(f"{count + 1:.6g} samples of {width} numbers are too many; take fewer, or name some in keep")
    time = dt * np.arange(count + 1.0)
    disturbance, start = as_signal(w, data, "w", time, "w"), as_signal(x0, data, "x", time[:1], "x0")(0)
    record = {signal: np.full((len(time), len(at)), np.nan) for signal, at in columns.items()}
    with np.errstate(all="ignore"):
        if controller is not None and data.dt is None and controller.dt is not None:
            loop = sampled_loop(data, sampled_gains(data, controller), dt)
        else:
            loop = whole_loop(data, gains, dt)
        state: Floats = np.zeros(loop.order)
        state[loop.plant_states] = start
        for j in range(len(time)):
            now = {"x": state[loop.plant_states], "w": disturbance(j)}
            now["u"], state = loop.step(state, now["w"])
            now["z"] = plant["Cz"] @ now["x"] + plant["Dzw"] @ now["w"] + plant["Dzu"] @ now["u"]
            now["y"] = plant["Cy"] @ now["x"] + plant["Dyw"] @ now["w"] + plant["Dyu"] @ now["u"]
            for signal, at in columns.items():
                record[signal][j] = now[signal][at]
            if not np.isfinite(state).all():
                break
    starts = {signal: offsets(plant.sizes[signal][kept]) for signal in columns}
    return Simulation(time, **record, _index=index, _starts=starts)
