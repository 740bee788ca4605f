"""From a network to the balanced structure that a method works on."""

from dataclasses import dataclass

import numpy as np

from ..analysis.modes import hidden_mode
from ..arrays import Flags, Ints
from ..conditions.channels import coupled_keys, regular_subsystems
from ..conditions.edges import edge_structure
from ..conditions.groups import group_structure
from ..conditions.structure import Structure
from ..conditions.whole import lumped_structure, with_one_multiplier_condition
from ..errors import InputError
from ..model.balance import Units, balance
from ..model.blocks import BlockSystem
from ..model.groups import Grouping, find_groups
from .job import Failure, Job, Status

LARGEST_CONE = 150  # the order of one subsystem's own condition, or of one edge's multiplier
LARGEST_CENTRALIZED = 80  # states, and under output feedback also port signals
MOST_GROUPS, MOST_TYPES = 256, 32


@dataclass(frozen=True, eq=False)
class Layout:
    units: Units
    plant: BlockSystem  # balanced; under "grouped", one subsystem per group
    structure: Structure


def require_channels(job: Job) -> None:
    """Refuse a problem that makes no sense, or that is too large to be a serious request."""
    network, plant, options = job.network, job.network.plant, job.options
    if not plant["Bw"].nnz + plant["Dzw"].nnz + options.output * plant["Dyw"].nnz:
        raise InputError("the network has no disturbance: Bw and Dzw are absent or zero in every subsystem")
    if not plant["Cz"].nnz + plant["Dzw"].nnz + plant["Dzu"].nnz:
        raise InputError("the network has no performance output: Cz, Dzu and Dzw are absent or zero in every subsystem")
    if options.output and not plant.total("y"):
        raise InputError("output feedback needs measurements, but no subsystem has Cy")
    order = plant.sizes["x"] * (1 + options.output) + plant.sizes["z"] + plant.sizes["w"]
    order = np.maximum(order, np.maximum(plant.sizes["u"], plant.sizes["y"] * options.output))
    _require_order(job, int(order.max()), int(order.argmax()))
    if job.method == "centralized":
        _require_small(plant.total("x"), "states")
        _require_small(plant.total("z") + plant.total("w"), "components of w and z", 5)
    if job.exchange.ranks > len(network):
        raise InputError(f"there are {job.exchange.ranks} MPI ranks, but only {len(network)} subsystems")


def _require_order(job: Job, order: int, subsystem: int) -> None:
    if order > LARGEST_CONE:
        raise InputError(
            f"subsystem {job.network.names[subsystem]!r} needs a cone of order {order}, above the limit of "
            f"{LARGEST_CONE}; divide it into smaller subsystems"
        )


def _require_small(count: int, what: str, times: int = 1) -> None:
    if count > times * LARGEST_CENTRALIZED:
        raise InputError(
            f"method 'centralized' takes at most {times * LARGEST_CENTRALIZED} {what}, and this network has {count}; "
            "use method 'decomposed'"
        )


def grouping_of(job: Job, most_groups: int = MOST_GROUPS, most_types: int = MOST_TYPES) -> Grouping | None:
    # Given patterns may overlap, and then a limit on each one's gain would not limit their sum.
    if job.network.grouping is not None and job.options.max_gain is None:
        given: Grouping = job.network.grouping
        if len(given.representatives) <= most_groups and len(given.types) <= most_types:
            return given
    with job.timing("compile"):
        return find_groups(job.network.plant, coupled_keys(job.options.output), most_groups, most_types)


def require_reachable_modes(job: Job, layout: Layout, chosen: Ints) -> None:
    """Raise a Failure if one of the chosen nodes has an unstable mode that rules out a certificate."""
    plant, grouping = layout.plant, job.grouping
    for sensing in range(1 + job.options.output):
        found = hidden_mode(plant, chosen, bool(sensing))
        units = layout.units
        if found is not None and grouping is not None:  # the groups' own plant lacks the couplings
            units = balance(job.network.plant)
            plant = units.apply(job.network.plant)
            found = hidden_mode(plant, np.arange(len(plant)), bool(sensing))
            plant = plant if found else layout.plant
        if found is None:
            continue
        i, pole, certain = found
        pole *= units.rate[plant.starts["x"][i]]
        where = f"{pole.real + 0.0:.4g}" + (f" +/- {abs(pole.imag):.4g}j" if pole.imag else "")
        fault = "is undetectable: no sensor sees" if sensing else "is not stabilisable: its controls do not reach"
        verdict = (
            "Nor do the couplings, so no controller exists"
            if certain
            else "So there is no certificate of this structure (block-diagonal), although a controller may exist"
        )
        raise Failure(Status.INFEASIBLE, f"subsystem {job.network.names[i]!r} {fault} its mode at {where}. {verdict}")


def _reduced(job: Job, regular: Flags, links: Ints) -> Ints:
    """The links that can lower gamma. Notes in the job's statistics which exact reductions apply."""
    links = links[job.network.plant.sizes["u"][links[:, 0]] > 0]
    idle = regular[links[:, 0]]
    counts = {"idle links dropped": idle.sum(), "own gains eliminated": regular.sum() * (job.method != "centralized")}
    job.stats["reductions"] = [f"{count} {what}" for what, count in counts.items() if count]
    return links[~idle]


def lay_out(job: Job, units: Units | float | None = None, links: Ints | None = None, whole: bool = False) -> Layout:
    """The structure for the job's method: in given units, in units that suit a given gamma, or in guessed ones.

    It covers this process's own subsystems, or all of them if `whole`.
    """
    options, network, grouping = job.options, job.network, job.grouping
    plant = network.plant if grouping is None else grouping.own_plant(network.plant)
    first = units is None and links is None
    if not isinstance(units, Units):
        units = balance(plant, units)
    balanced = units.apply(plant)
    regular = np.zeros(len(network), bool)
    if options.max_gain is None and not options.output:
        regular = regular_subsystems(network.plant)
    if grouping is not None:
        regular = (np.bincount(grouping.member, ~regular) == 0)[grouping.member]
    links = _reduced(job, regular, network.allowed if links is None else links)
    kind = {"output": options.output, "diagonal": options.diagonal}
    if grouping is not None:
        regular = regular[grouping.representatives]
        structure = group_structure(plant, units, grouping, links, regular, job.compiler, **kind)
    elif job.method == "centralized" and not options.output:
        structure = lumped_structure(balanced, units, links)
    else:
        structure = edge_structure(balanced, units, links, regular, mine=None if whole else job.exchange.mine, **kind)
        if job.method == "centralized":
            _require_small(int(structure.ends.inward.sum()), "port signals")
            structure = with_one_multiplier_condition(structure, job.compiler)
    if len(ends := structure.ends):
        widest = int(ends.node[ends.order.argmax()])
        _require_order(job, int(ends.order.max()), widest if grouping is None else grouping.representatives[widest])
    layout = Layout(units, balanced, structure)
    if first:
        chosen = np.flatnonzero(job.exchange.mine) if grouping is None else np.arange(len(plant))
        require_reachable_modes(job, layout, chosen)
    return layout
