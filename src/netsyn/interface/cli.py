"""The `netsyn` command."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from .. import examples, plot
from ..admm.mpi import together
from ..atomic import replacing, require_writable
from ..errors import CertificateError, InputError, NoDesignError, optional
from ..model.network import Network
from ..synthesis.options import CHOICES, Options
from .api import CompiledNetwork, synthesize
from .design import Design, load_design, verify
from .network_file import load
from .sdpa import write_sdpa
from .terminal import progress_bar, summary, without_native_noise

CERTIFIED, NOT_CERTIFIED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="netsyn", description="Certified distributed H-infinity controllers for networks.")
    parser.add_argument("--version", action="version", version=f"netsyn {version('netsyn')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[..., int], text: str) -> Any:
        # Abbreviations would stop working whenever an option is added.
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(action=action)
        if action is not _demo:
            sub.add_argument("network", help="a network file: .json, .mat or .npz")
        return sub

    design = command("design", _design, "design a controller and check its certificate")
    command("verify", _verify, "check a design's certificate again").add_argument("design", help="a design file")
    export = command("export", _export, "write the state-feedback problem in SDPA sparse format")
    demo = command("demo", _demo, "design the paper's eight-subsystem example by ADMM")
    for sub in (design, export):
        sub.add_argument("-o", "--output", required=True, metavar="FILE", help="the file to write")
        sub.add_argument("--method", choices=CHOICES["method"], help="default: auto")
        sub.add_argument("--max-gain", type=float, metavar="G", help="limit the 2-norm of every gain block")
        sub.add_argument("--multipliers", choices=CHOICES["multipliers"], help="default: full")
    export.add_argument("--subsystem", metavar="NAME", help="write only this subsystem's part")
    design.add_argument("--solver", choices=CHOICES["solver"], help="default: auto")
    design.add_argument("--feedback", choices=CHOICES["feedback"], help="default: state")
    design.add_argument("--tol", type=float, metavar="T", help="how far above the infimum gamma lies; default: 0.01")
    design.add_argument("--gamma", type=float, metavar="G", help="ask for any design that meets this bound")
    design.add_argument("--rule", choices=CHOICES["rule"], help="how ADMM agrees on gamma; default: level")
    design.add_argument("--flooding", action="store_true", help="run ADMM without a coordinator")
    design.add_argument("--max-rounds", type=int, default=Options.max_rounds, metavar="N", help="default: %(default)s")
    design.add_argument("--time-limit", type=float, metavar="SECONDS", help="then keep the best design so far")
    design.add_argument("--workers", type=int, metavar="K", help="threads for the subsystems' solves; default: 1")
    design.add_argument("--mpi", action="store_true", help="spread ADMM over the ranks of mpiexec")
    design.add_argument("--checkpoint", metavar="FILE", help="save ADMM's state here, and resume from it")
    for sub in (design, demo):
        sub.add_argument("--plot", metavar="FILE", help="draw the design as .png, .svg or .pdf")
    return parser


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    return {name: value for name, value in given.items() if value is not None}


def _require_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any solving, what could not be written or would overwrite something else of this run."""
    paths = {role: getattr(arguments, role, None) for role in ("network", "output", "plot", "checkpoint")}
    seen: dict[Path, str] = {}
    for role, path in paths.items():
        if path is not None and (other := seen.setdefault(Path(os.path.realpath(path)), role)) != role:
            raise InputError(f"{path} is named both as the {other} and as the {role} file")
        if path is not None and role != "network":
            require_writable(path)
    if paths["plot"] is not None:
        optional("matplotlib.figure", "plot")
        if Path(paths["plot"]).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"cannot draw {paths['plot']}: the name must end in .png, .svg or .pdf")


def _solve(network: Network, options: dict[str, Any], shown: bool = True) -> Design:
    with (
        nullcontext() if "comm" in options else without_native_noise(),  # MPI's own errors must get through
        progress_bar(Options.of(options).max_rounds, shown) as draw,
    ):
        return synthesize(network, callback=draw, **options)


def _report(network: Network, design: Design, picture: str | None) -> int:
    if not design.certified:
        print(f"netsyn: {design.status}: {design.message}", file=sys.stderr)
        return NOT_CERTIFIED
    print(summary(design))
    if picture is not None:
        with replacing(picture) as stream:
            plot.overview(network, design).savefig(stream, format=Path(picture).suffix[1:].lower(), dpi=110)
    return CERTIFIED


def _design(arguments: argparse.Namespace) -> int:
    options = _options(arguments)
    comm = options.get("comm")
    first = comm is None or comm.rank == 0

    def everywhere(task: Callable[[], Any]) -> Any:
        return task() if comm is None else together(comm, task)

    Options.of(options)
    everywhere(lambda: _require_outputs(arguments) if first else None)
    network = everywhere(lambda: load(arguments.network))
    design = _solve(network, options, first)
    everywhere(lambda: design.save(arguments.output) if first else None)
    return everywhere(lambda: _report(network, design, arguments.plot if first else None))


def _demo(arguments: argparse.Namespace) -> int:
    _require_outputs(arguments)
    network = examples.paper_example()
    print("The paper's example: 8 masses on a directed graph, designed by ADMM.", flush=True)
    return _report(network, _solve(network, {"method": "admm"}), arguments.plot)


def _verify(arguments: argparse.Namespace) -> int:
    print(f"certified: gamma = {verify(load(arguments.network), load_design(arguments.design)):.6g}")
    return CERTIFIED


def _export(arguments: argparse.Namespace) -> int:
    _require_outputs(arguments)
    problem = CompiledNetwork(load(arguments.network), **_options(arguments)).conic_problem(arguments.subsystem)
    write_sdpa(problem, arguments.output)
    print(f"wrote {len(problem.cones)} cones, the largest of order {max(problem.cones)}, to {arguments.output}")
    return CERTIFIED


def _explained(task: Callable[[], int]) -> int:
    """Turn whatever a task raises into one line and an exit code."""
    try:
        return task()
    except InputError as error:
        code, message = BAD_INPUT, str(error)
    except (CertificateError, NoDesignError) as error:
        code, message = NOT_CERTIFIED, f"not certified: {error}"
    except KeyboardInterrupt:
        code, message = INTERRUPTED, "interrupted"
    except MemoryError:
        code, message = NOT_CERTIFIED, "out of memory; method 'admm' needs the least"
    except Exception as error:
        notes = "".join(f" {note}" for note in getattr(error, "__notes__", []))
        code, message = NOT_CERTIFIED, f"unexpected {type(error).__name__}{notes}: {error}"
    print("netsyn:", " ".join(message.splitlines()), file=sys.stderr)
    return code


def _run(argv: Sequence[str]) -> int:
    comm = optional("mpi4py.MPI", "mpi").COMM_WORLD if "--mpi" in argv else None

    def act() -> int:
        arguments = _parser().parse_args(argv, argparse.Namespace(comm=comm))
        return arguments.action(arguments)

    if comm is None or comm.rank == 0:
        return act()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # the first rank speaks for all
        return _explained(act)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    return _explained(lambda: _run(sys.argv[1:] if argv is None else argv))
