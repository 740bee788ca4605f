"""The command from the start of its process to its end: just after installing, and from then on."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import netsyn
import netsyn_kernels
from workloads import NETWORKS

COMMAND = "import sys, netsyn_command; sys.exit(netsyn_command.main())"  # as the installed script does


@pytest.fixture
def python(tmp_path):
    """Runs Python with a copy of the kernels that has never been compiled."""
    kernels = Path(netsyn_kernels.__file__).parent
    shutil.copytree(kernels, tmp_path / kernels.name, ignore=shutil.ignore_patterns("__pycache__"))
    search = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    settings = os.environ | {"PYTHONPATH": search, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(*arguments):
        subprocess.run([sys.executable, *arguments], env=settings, cwd=tmp_path, check=True, capture_output=True)

    return run


@pytest.mark.parametrize("command", ["demo", "design ring1000.json -o design.json", "prepare"])
def test_cold_start(benchmark, timed, fastest, python, tmp_path, command):
    netsyn.save(NETWORKS["ring1000"](), tmp_path / "ring1000.json")
    first, _ = fastest(lambda: python("-c", COMMAND, *command.split()), runs=1)
    later, _ = timed(lambda: python("-c", COMMAND, *command.split()))
    peer, _ = fastest(lambda: python("-c", "import cvxpy"))
    benchmark.extra_info.update(first_run=first, later_runs=later, importing_cvxpy=peer)
