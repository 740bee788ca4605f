"""Run the benchmarks and redraw the pictures in docs/figures. Arguments are passed on to pytest."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent


def canvas(columns):
    figure = Figure((4.4 * columns, 3.6), layout="constrained")
    axes = figure.subplots(1, columns)
    for ax in axes:
        ax.grid(alpha=0.3)
    return figure, axes


def convergence(info):
    figure, axes = canvas(3)
    for rule, label in (("neighbour", "Algorithm 1"), ("level", "level rule")):
        history = info["test_convergence"]["histories"][rule]
        for ax, key in zip(axes, ("gamma", "primal_residual", "dual_residual")):
            ax.plot(history["round"], np.array(history[key], float), marker=".", markersize=4, label=label)
            ax.set(xlabel="round", ylabel=key.replace("_", " "), yscale="log", xscale="log")
    axes[0].axhline(info["test_convergence"]["lower_bound"], color="gray", linestyle=":", label="lower bound")
    axes[0].set(yscale="linear", ylabel="largest γ of any subsystem")
    axes[0].legend()
    return figure


def scaling_study(info):
    figure, axes = canvas(2)
    for label, curve in info["test_scaling_study"]["curves"].items():
        for ax, key in zip(axes, ("unknowns", "seconds")):
            ax.semilogy(list(map(int, curve)), [point[key] for point in curve.values()], marker="o", label=label)
            ax.set(xlabel="N, or α", ylabel=key, xticks=[2, 5, 10, 15, 20])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure


def scaling(info):
    figure, axes = canvas(2)
    curves = {
        "test_ring": "auto",
        "test_crossover[decomposed-ring]": "decomposed",
        "test_crossover[admm-ring]": "admm",
        "test_output_feedback": "output feedback",
    }
    for name, label in curves.items():
        runs = info[name]["runs"]
        for ax, key, title in zip(axes, ("total", "peak_mb"), ("seconds", "peak memory of the process (MB)")):
            ax.loglog(list(map(int, runs)), [one[key] for one in runs.values()], marker="o", label=label)
            ax.set(xlabel="subsystems on a ring", ylabel=title)
    axes[0].legend()
    return figure


def main():
    results = HERE / "results.json"
    options = ["-q", f"--benchmark-json={results}", "--benchmark-columns=min,mean", *sys.argv[1:]]
    code = subprocess.run([sys.executable, "-m", "pytest", HERE, *options]).returncode
    info = {one["name"]: one["extra_info"] for one in json.loads(results.read_text() or "{}").get("benchmarks", [])}
    for draw in (convergence, scaling_study, scaling):
        try:
            figure = draw(info)
        except KeyError:  # its benchmarks were not among those selected
            continue
        figure.savefig(HERE.parent / "docs" / "figures" / f"{draw.__name__}.png", dpi=110)
    return code


if __name__ == "__main__":
    sys.exit(main())
