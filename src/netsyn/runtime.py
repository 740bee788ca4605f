"""One subsystem's part of a discrete-time controller.

This file needs NumPy and nothing else, so it can be copied alone to the computer that runs the controller.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.floating[Any]]


@dataclass(eq=False, repr=False)
class Subcontroller:
    """What `netsyn.subcontrollers` gives each subsystem. Once in every `dt`:

    1. Read the sensors, while the last control is still applied.
    2. Send `message(measurement)` to the `listeners`.
    3. Apply `step(measurement, messages)`, with this sample's messages from the `sources`.

    Attributes
    ----------
    state, control
        The subcontroller's state, and the control that it takes to be applied. Both start at zero.
    """

    name: str
    dt: float
    sources: tuple[str, ...]
    listeners: tuple[str, ...]
    widths: tuple[int, ...]  # of the sources' messages
    gain: _Floats  # from its own message and the sources', one after another, to the next state and the control
    direct: _Floats  # the subsystem's Dyu
    state: _Floats = field(init=False)
    control: _Floats = field(init=False)

    def __post_init__(self) -> None:
        self.reset()

    def __repr__(self) -> str:
        return f"<Subcontroller {self.name!r}: {len(self.state)} states, {len(self.sources)} sources, dt {self.dt:g}>"

    def reset(self) -> None:
        """Start again from rest."""
        self.control = np.zeros(self.direct.shape[1])
        self.state = np.zeros(len(self.gain) - len(self.control))

    def _vector(self, value: Any, size: int, what: str) -> _Floats:
        try:
            vector = np.ravel(value)
            valid = vector.dtype.kind in "fiu" and len(vector) == size and np.isfinite(vector).all()
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(f"subsystem {self.name!r}: {what} must be {size} finite numbers, not {value!r:.60}")
        return vector

    def message(self, measurement: ArrayLike) -> _Floats:
        """The state, and the measurement less what the applied control adds to it directly. Nothing changes.

        The measurement is the subsystem's y, or its x under state feedback.
        """
        measured = self._vector(measurement, len(self.direct), "the measurement")
        return np.concatenate([self.state, measured - self.direct @ self.control])

    def step(self, measurement: ArrayLike, messages: Mapping[str, ArrayLike] | None = None) -> _Floats:
        """The control for this sample. The state moves on to the next, unless the input is refused.

        `messages` maps names to messages. It must hold those of the `sources`, and may hold others.
        """
        heard = [self.message(measurement)]
        for source, width in zip(self.sources, self.widths):
            if not isinstance(messages, Mapping) or source not in messages:
                raise ValueError(f"subsystem {self.name!r}: the messages must map {source!r} to its message")
            heard.append(self._vector(messages[source], width, f"the message from {source!r}"))
        result, order = self.gain @ np.concatenate(heard), len(self.state)
        self.state, self.control = result[:order], result[order:]
        return self.control.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write its numbers, without its present state, as a NumPy .npz file."""
        with open(path, "wb") as stream:
            np.savez(stream, **{part.name: getattr(self, part.name) for part in fields(self) if part.init})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Subcontroller":
        """Read what `save` wrote. No code is ever run."""
        with np.load(path, allow_pickle=False) as file:
            sources, listeners, widths = (tuple(file[key].tolist()) for key in ("sources", "listeners", "widths"))
            return cls(file["name"].item(), file["dt"].item(), sources, listeners, widths, file["gain"], file["direct"])
