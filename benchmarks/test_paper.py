"""The paper's convergence figure and its scaling study."""

import dataclasses

import numpy as np

import netsyn
from netsyn import examples
from networks import pattern


def test_convergence(benchmark, timed):
    network = examples.paper_example()

    def designs():
        return {rule: netsyn.synthesize(network, method="admm", rule=rule) for rule in ("neighbour", "level")}

    _, runs = timed(designs, runs=1)
    benchmark.extra_info.update(histories={rule: design.stats["history"] for rule, design in runs.items()})
    benchmark.extra_info.update(lower_bound=runs["level"].stats["lower_bound"])
    for rule, design in runs.items():
        benchmark.extra_info.update({f"{rule}_rounds": design.stats["rounds"], f"{rule}_gamma": design.gamma})


def _in_groups(count, groups):
    """A complete graph whose subsystems repeat the first few of the paper's family, with one type of coupling."""
    family = examples.mass_spring_damper(examples.complete(count))
    coupling = (pattern(examples.complete(count), count), {"A": family.couplings[0].A})
    kinds = [dataclasses.replace(part, name=f"kind{j}") for j, part in enumerate(family.subsystems[:groups])]
    return netsyn.from_groups(kinds, np.arange(count) % groups, [coupling])


def test_scaling_study(benchmark, timed):
    def measured(network, method):
        stats = min(
            (netsyn.synthesize(network, method=method).stats for _ in range(2)), key=lambda s: s["seconds"]["total"]
        )
        return {"unknowns": stats["unknowns"], "seconds": stats["seconds"]["total"]}

    def one_step(network):
        stats = netsyn.synthesize(network, method="admm", rule="neighbour", max_rounds=10).stats
        unknowns = len(netsyn.CompiledNetwork(network).conic_problem("s1").q)
        return {
            "unknowns": unknowns,
            "seconds": (stats["seconds"]["setup"] + stats["seconds"]["solve"]) / stats["solves"],
        }

    def study():
        curves = {}
        for count in (2, 3, 5, 8, 10, 13, 16, 20):
            network = examples.mass_spring_damper(examples.complete(count))
            points = {
                "centralized": measured(network, "centralized"),
                "decomposed": measured(network, "decomposed"),
                "homogeneous": measured(_in_groups(count, 1), "grouped"),
                "α groups, N = 20": measured(_in_groups(20, count), "grouped"),
                "one ADMM step": one_step(network),
            }
            for label, point in points.items():
                curves.setdefault(label, {})[count] = point
        return curves

    _, curves = timed(study, runs=1)
    benchmark.extra_info.update(curves=curves, centralized_13=curves["centralized"][13]["seconds"])
    benchmark.extra_info.update(decomposed_20=curves["decomposed"][20]["seconds"])
