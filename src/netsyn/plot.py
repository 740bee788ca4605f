"""Pictures of a design. Each function draws on the Matplotlib axes it is given, or on new ones, and returns them."""

from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import shortest_path

from .admm.exchange import connected_graph
from .analysis.norms import Loop
from .arrays import Floats, Ints
from .errors import InputError, optional
from .interface.design import Design, require_design
from .model.controller import fitted, gains_of
from .model.network import Network, data_of

__all__ = ["convergence", "graph", "overview", "response", "singular_values"]

_LARGEST_OVERVIEW = 400  # closed-loop states, up to which the overview draws responses


def _axes(ax: Any) -> Any:
    return optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax


def convergence(design: Design, ax: Any = None, *, residuals: bool = False) -> Any:
    """Gamma, or else the primal and dual residuals, over the ADMM rounds or the output-feedback alternations."""
    if "history" not in require_design(design).stats:
        raise InputError(f"method {design.method!r} made this design in one solve, so it has no convergence to draw")
    history = {name: np.array(values, float) for name, values in design.stats["history"].items()}
    ax, rounds = _axes(ax), history["round"]
    if residuals:
        for kind in ("primal", "dual"):
            ax.plot(rounds, np.ma.masked_equal(history[f"{kind}_residual"], 0), label=kind)
        ax.set(yscale="log", ylabel="residual")
    else:
        ax.plot(rounds, history["gamma"], marker=".", label="worst subsystem")
        ax.step(rounds, history["bound"], where="post", label="best valid bound")
        if design.stats.get("lower_bound"):
            ax.axhline(design.stats["lower_bound"], color="gray", linestyle=":", label="lower bound")
        ax.set(ylabel="γ")
    ax.set(xlabel="alternation" if design.feedback == "output" else "round", title="Convergence")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def _positions(pairs: Ints, count: int) -> Floats:
    """Points whose distances resemble those in the graph: scaling on a few pivots, then stress majorisation."""
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    pivots = np.linspace(0, count - 1, count if count <= 500 else 50).astype(int)
    distance = shortest_path(connected_graph(pairs, count), unweighted=True, indices=pivots).T
    centred = distance**2 - (distance**2).mean(axis=0)
    left, singular, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    points = left[:, :2] * np.sqrt(singular[:2])
    if len(pivots) == count:
        points += np.random.default_rng(0).normal(0, 0.1, points.shape)  # separates leaves that coincide
        weight = np.divide(1, distance**2, out=np.zeros(distance.shape), where=distance > 0)
        spread = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
        for _ in range(100):
            pull = weight * distance / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
            points = spread @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def graph(network: Network, design: Design | None = None, ax: Any = None) -> Any:
    """The couplings, the links that are allowed or that the design uses, and the subsystems that limit gamma."""
    data = data_of(network)
    ax, small = _axes(ax), len(data) <= 40
    design = design if design is not None and require_design(design).certified else None
    links = data.allowed if design is None else fitted(gains_of(design.controller), data).system.pairs()
    points = _positions(np.vstack([data.couplings, links]), len(network))
    kinds = (
        (data.couplings, "coupling", 0.0, {"color": "0.55", "linestyle": "-"}),
        (links, "link", 0.25, {"color": "C0", "linestyle": "--"}),
    )
    for pairs, label, bend, style in kinds:
        if len(pairs) and small:
            ax.plot([], [], label=label, **style)
            arrow = {"arrowstyle": "-|>", "shrinkA": 11, "shrinkB": 11, "connectionstyle": f"arc3,rad={bend}", **style}
            for to, source in pairs:
                ax.annotate("", points[to], points[source], arrowprops=arrow)
        elif len(pairs):
            broken = np.concatenate([points[pairs], np.full((len(pairs), 1, 2), np.nan)], axis=1)
            ax.plot(*broken.reshape(-1, 2).T, label=label, linewidth=0.7, **style)
    size = 380 if small else 8
    ax.scatter(*points.T, size, color="white", edgecolors="0.3", zorder=2)
    if limiting := [data.names.index[name] for name in (design.stats.get("limiting", []) if design else [])]:
        ax.scatter(*points[limiting].T, max(size, 45), color="C1", edgecolors="0.3", zorder=3)
        ax.plot([], [], "o", color="C1", label="limits γ")
    for name, point in zip(network.names if small else (), points):
        ax.annotate(name, point, ha="center", va="center", fontsize=7, zorder=4, parse_math=False)
    pad = 0.12 * np.ptp(points, axis=0).max() or 1.0
    xlim, ylim = np.column_stack([points.min(axis=0) - pad, points.max(axis=0) + pad])
    ax.set(title="Network", aspect="equal", xlim=xlim, ylim=ylim, xticks=[], yticks=[])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    return ax


def singular_values(network: Network, design: Design, ax: Any = None) -> Any:
    """The closed loop's singular values over frequency, against the certified gamma."""
    loop, ax = Loop(network, require_design(design).controller), _axes(ax)
    speeds = abs(loop.poles)
    frequencies = np.union1d(np.geomspace(speeds.min() / 20, speeds.max() * 5, 200), speeds[:: len(speeds) // 50 + 1])
    values = np.array([np.linalg.svd(loop.response(w), compute_uv=False) for w in frequencies])
    values = np.maximum(values, design.gamma * 1e-9)  # a logarithmic axis cannot show 0
    ax.loglog(frequencies, values[:, 1:], color="C0", alpha=0.25, linewidth=0.7)
    ax.loglog(frequencies, values[:, 0], color="C0", label="largest")
    ax.axhline(design.gamma, color="C3", linestyle="--", label=f"certified γ = {design.gamma:.4g}")
    ax.set(xlabel="frequency (rad per unit of time)", ylabel="gain from w to z", title="Closed-loop singular values")
    ax.set_ylim(design.gamma / 30, design.gamma * 1.6)
    ax.legend(loc="lower left")
    return ax


def response(network: Network, design: Design, ax: Any = None, *, duration: float | None = None) -> Any:
    """The size of z, with and without the controller, after a unit pulse in the disturbance that excites it most."""
    loops = {"without control": Loop(network, None), "with control": Loop(network, require_design(design).controller)}
    closed, ax = loops["with control"], _axes(ax)
    times = np.linspace(0, duration or 12 / -closed.poles.real.max(), 601)
    channel = np.argmax(np.linalg.norm(closed.response(0.0), axis=0))
    pulse, largest = len(times) // 8, []
    for (label, loop), colour in zip(loops.items(), ("0.5", "C0")):
        n = len(loop.A)
        state, sizes = np.eye(n + 1)[n], np.full(len(times), np.nan)  # the pulse is one more state
        with np.errstate(all="ignore"):
            step = expm(np.block([[loop.A, loop.B[:, [channel]]], [np.zeros((1, n + 1))]]) * times[1])
            for j in range(len(times)):
                state[n] = j < pulse
                sizes[j] = np.linalg.norm(loop.C @ state[:n] + loop.D[:, channel] * state[n])
                state = step @ state
        sizes[~(sizes < 1e100)] = np.nan
        ax.plot(times, sizes, color=colour, label=label)
        largest.append(np.nanmax(sizes))
    ax.axvspan(0, times[pulse], color="C1", alpha=0.15, label="disturbance")
    ax.set(xlabel="time", ylabel="|z|", title="Disturbance response", xlim=(0, times[-1]))
    ax.set_ylim(0, 1.1 * min(max(largest), 6 * largest[1]) or 1.0)
    ax.legend(loc="upper right")
    return ax


def overview(network: Network, design: Design) -> Any:
    """A Matplotlib figure with every picture that applies to the design."""
    panels = [lambda ax: graph(network, design, ax)]
    if "history" in require_design(design).stats:
        panels.append(lambda ax: convergence(design, ax))
    if sum(map(len, design.lyapunov.values())) <= _LARGEST_OVERVIEW:
        panels += [lambda ax: singular_values(network, design, ax), lambda ax: response(network, design, ax)]
    rows, columns = (2, 2) if len(panels) == 4 else (1, len(panels))
    figure = optional("matplotlib.figure", "plot").Figure((5.2 * columns, 4 * rows), layout="constrained")
    for j, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, j))
    return figure
