"""Several pictures in one figure."""

from typing import Any

from ..errors import optional
from ..interface.design import Design, require_design
from ..model.network import Network
from .progress import convergence
from .responses import response, singular_values
from .topology import graph

_LARGEST_OVERVIEW = 400  # closed-loop states, up to which the overview draws responses


def overview(network: Network, design: Design) -> Any:
    """A Matplotlib figure with every picture that applies to the design."""
    panels = [lambda ax: graph(network, design, ax)]
    if "history" in require_design(design).stats:
        panels.append(lambda ax: convergence(design, ax))
    if design.lyapunov_matrix.shape[0] <= _LARGEST_OVERVIEW:
        panels += [lambda ax: singular_values(network, design, ax), lambda ax: response(network, design, ax)]
    rows, columns = (2, 2) if len(panels) == 4 else (1, len(panels))
    zoom = 1.0 if len(panels) > 2 else 1.5
    figure = optional("matplotlib.figure", "plot").Figure((5.2 * columns * zoom, 4 * rows * zoom), layout="constrained")
    for j, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, j))
    return figure
