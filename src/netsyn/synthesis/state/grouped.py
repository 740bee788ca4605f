"""Trying groups for a large network, and telling whether they have cost anything."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ...admm.exchange import Exchange
from ...arrays import spans
from ...model.blocks import BlockSystem, canonical
from ...model.data import Names, NetworkData
from ..bounds.patches import PATCH, patch_bound
from ..layout import lay_out, units_for
from ..request import Attempt, Failure, Request
from .one_solve import solve_at_once
from .program import compiled, program_for


def try_groups(request: Request) -> Attempt:
    try:
        return solve_at_once(request, program_for(request))
    except Failure as failure:
        return Attempt(request, failure=failure)


def _patch(network: NetworkData, centre: int) -> NetworkData:
    """The subsystems nearest to one, cut loose from the rest."""
    plant, pairs = network.plant, network.couplings
    graph = sp.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(network),) * 2)
    near = np.sort(breadth_first_order(graph, centre, directed=False, return_predecessors=False)[:PATCH])
    at = {signal: spans(plant.starts[signal][near], size[near]) for signal, size in plant.sizes.items()}
    matrices = {key: canonical(plant[key][at[s[0]]][:, at[s[1]]]) for key, s in plant.layout.items()}
    patch = BlockSystem(plant.layout, {s: size[near] for s, size in plant.sizes.items()}, matrices)
    links = np.searchsorted(near, network.allowed[np.isin(network.allowed, near, kind="table").all(axis=1)])
    return replace(network, plant=patch, names=Names(len(near)), couplings=patch.pairs(), links=links, grouping=None)


def close_to_the_best(grouped: Attempt) -> bool:
    """Whether a grouped design is within twice tol of a bound that one patch puts on any decomposed one."""
    request, program, limiting = grouped.request, grouped.solved.program, grouped.solved.limiting
    allowed = (1 + request.options.tol) * (1 + 0.9 * request.options.tol)
    if request.options.gamma is not None or grouped.gamma <= program.bound.gamma * allowed:
        return True
    if not program.layout.structure.total.has_level:
        return False
    members = np.flatnonzero(program.layout.structure.member == (limiting[0] if len(limiting) else 0))
    patch = _patch(request.network, members[len(members) // 2])
    probe = replace(request, network=patch, method="decomposed", grouping=None, exchange=Exchange(len(patch)))
    program = compiled(probe, replace(program, layout=lay_out(probe, units_for(probe, grouped.gamma))))
    return grouped.gamma <= patch_bound(probe, program, program.conditions, np.ones(len(patch), bool)).gamma * allowed
