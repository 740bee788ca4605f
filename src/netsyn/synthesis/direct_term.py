"""A direct term Dyu: design for y - Dyu u, and then close the controller around the term."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags
from ..model.blocks import BlockSystem, canonical, own_pairs, scatter
from ..model.certificate import Certified
from ..model.data import NetworkData


def silent(network: NetworkData) -> Flags:
    """The subsystems whose measurement no other subcontroller may read, though it may read their controller states.

    Their y - Dyu u depends on what they hear, so passing it on would spread the controller beyond its links.
    """
    count = len(network)
    direct = np.bincount(network.plant.pairs(["Dyu"], own=True)[:, 0], minlength=count) > 0
    return direct & (np.bincount(network.allowed[:, 0], minlength=count) > 0)


def around_direct_term(network: NetworkData, design: Certified) -> Certified:
    """The same closed loop, from a controller that was designed as if Dyu were zero and that respects `silent`."""
    k, Dyu = design.controller.system, network.plant["Dyu"]
    if design.controller.feedback == "state" or not Dyu.nnz:
        return design
    loop = BlockSystem({"L": "uu"}, k.sizes, {"L": canonical(sp.eye_array(k.total("u")) + k["D"] @ Dyu)})
    starts = k.starts["u"]
    own = [(starts[at], blocks) for at, blocks in loop.stacks("L", own_pairs(np.arange(len(k))))]
    # An algebraic loop without a solution gets a controller that fails the check.
    inverse = scatter(loop["L"].shape, ((at, at, np.linalg.pinv(blocks)) for at, blocks in own))
    between = loop["L"] - scatter(loop["L"].shape, ((at, at, blocks) for at, blocks in own))
    inverse = inverse - inverse @ between @ inverse  # those that are read hear nobody, so one substitution does it
    C, D = inverse @ k["C"], inverse @ k["D"]
    matrices = {"A": k["A"] - k["B"] @ Dyu @ C, "B": k["B"] - k["B"] @ Dyu @ D, "C": C, "D": D}
    system = replace(k, matrices={key: canonical(matrix) for key, matrix in matrices.items()})
    return replace(design, controller=replace(design.controller, system=system))
