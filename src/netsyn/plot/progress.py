"""How gamma falls: over the rounds of a search, and with the number of links."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..interface.design import Design, require_design
from .canvas import NORMS, axes


def _lower_bound(ax: Any, design: Design) -> None:
    if design.stats.get("lower_bound"):
        ax.axhline(design.stats["lower_bound"], color="gray", linestyle=":", label="lower bound")


def convergence(design: Design, ax: Any = None, *, residuals: bool = False) -> Any:
    """Gamma over the rounds of ADMM, output feedback or `tune`; or else ADMM's primal and dual residuals."""
    if "history" not in require_design(design).stats:
        raise InputError(f"method {design.method!r} made this design in one solve, so it has no convergence to draw")
    history = {name: np.array(values, float) for name, values in design.stats["history"].items()}
    tuned = design.method not in ("decomposed", "admm", "centralized", "grouped")
    if residuals and tuned:
        raise InputError("a tuned design has no residuals to draw")
    ax, rounds = axes(ax), history["round"]
    if residuals:
        for kind in ("primal", "dual"):
            ax.plot(rounds, np.ma.masked_equal(history[f"{kind}_residual"], 0), label=kind)
        ax.set(yscale="log", ylabel="residual")
    else:
        ax.plot(rounds, history["gamma"], marker=".", label="this round" if tuned else "worst subsystem")
        ax.step(rounds, history["bound"], where="post", label="best so far" if tuned else "best valid bound")
        _lower_bound(ax, design)
        ax.set(ylabel="γ")
        shown = history["gamma"][history["gamma"] > 0]
        if tuned and len(shown) and shown.max() > 10 * shown.min():
            ax.set(yscale="log")
    ax.set(xlabel="alternation" if design.feedback == "output" and not tuned else "round", title="Convergence")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def sweep(designs: Mapping[int, Design], ax: Any = None) -> Any:
    """Gamma against the number of links, from what `sweep_links` returns."""
    counted = isinstance(designs, Mapping) and all(isinstance(count, int | np.integer) for count in designs)
    if not counted or not designs:
        raise InputError(f"expected a design for each number of links, as sweep_links gives, not {brief(designs)}")
    counts = sorted(designs)
    gammas = [designs[count].gamma if require_design(designs[count]).certified else np.nan for count in counts]
    ax, fullest = axes(ax), designs[counts[-1]]
    ax.plot(counts, gammas, marker="o", label="certified γ")
    if failed := [count for count in counts if not designs[count].certified]:
        at_the_top = {"transform": ax.get_xaxis_transform(), "color": "C3", "label": "no design"}
        ax.plot(failed, np.full(len(failed), 0.97), "x", **at_the_top)
    _lower_bound(ax, fullest)
    ax.set(xlabel="links allowed", ylabel=f"γ ({NORMS[fullest.cost]})", title="What links are worth")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax
