"""Design for one network in a fresh process, and print the time and the memory that it took as JSON.

Usage: python one_design.py GRAPH COUNT METHOD [state|output|mpi]
"""

import json
import math
import resource
import sys
from pathlib import Path

import numpy as np

import netsyn
from netsyn import examples


def peak_megabytes():
    if (status := Path("/proc/self/status")).exists():  # on Linux, getrusage counts the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def shortcuts(count):
    """A ring with random chords, which no ordering factorises without much fill."""
    chords = np.random.default_rng(0).permutation(count).reshape(-1, 2).tolist()
    return sorted({*examples.ring(count), *((i, k) for i, k in chords), *((k, i) for i, k in chords)})


GRAPHS = {"ring": examples.ring, "mesh": lambda n: examples.mesh(math.isqrt(n), math.isqrt(n)), "random": shortcuts}


def main(graph, count, method, mode="state"):
    options = {"feedback": "output"} if mode == "output" else {}
    noise = 0.1 if mode == "output" else None
    for small in ("admm", "decomposed"):
        netsyn.synthesize(examples.paper_example(sensor_noise=noise), method=small, solver="native", **options)
    if mode == "mpi":
        from mpi4py import MPI

        options["comm"] = MPI.COMM_WORLD
    before, count = peak_megabytes(), int(count)
    pairs = GRAPHS[graph](count)
    design = netsyn.synthesize(examples.mass_spring_damper(pairs, sensor_noise=noise), method=method, **options)
    if mode != "mpi" or options["comm"].rank == 0:
        counts = {key: design.stats.get(key) for key in ("rounds", "solves", "bytes_sent", "alternations")}
        figures = {"method": design.method, "status": design.status, **design.stats["seconds"], **counts}
        figures |= {"above_bound": design.gamma / design.stats["lower_bound"]}
        print(json.dumps(figures | {"peak_mb": peak_megabytes(), "added_mb": peak_megabytes() - before}))


if __name__ == "__main__":
    main(*sys.argv[1:])
