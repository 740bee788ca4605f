"""The command line: what it writes, says and returns."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import netsyn
from netsyn.interface import cli


@pytest.fixture
def command(capsys, paper_file, monkeypatch):
    monkeypatch.chdir(paper_file.parent)

    def run(line):
        code = cli.main(line.split())
        return code, "".join(capsys.readouterr())

    return run


def test_design_and_verify(command, tmp_path):
    code, said = command("design plant.json -o design.json --method admm --max-gain 5")
    assert code == 0 and all(word in said for word in ("gamma", "largest gain", "admm", "compile", "solve", "check"))
    assert command("verify plant.json design.json")[0] == 0
    design = json.loads((tmp_path / "design.json").read_text())
    stray = [*design["controller"], {"to": "s1", "from": "s2", "D": [[1e-12, 0]]}]
    for change, complaint in (({"gamma": 1.0}, "inequality fails"), ({"controller": stray}, "link from 's2'")):
        (tmp_path / "changed.json").write_text(json.dumps(design | change))
        code, said = command("verify plant.json changed.json")
        assert code == 1 and complaint in said
    netsyn.save(netsyn.examples.paper_example(seed=1), "other.json")
    assert "another network" in command("verify other.json design.json")[1]


def test_a_failure_is_written_without_a_controller(command, tmp_path):
    code, said = command("design plant.json -o design.json --gamma 0.1")
    design = json.loads((tmp_path / "design.json").read_text())
    assert code == 1 and design["status"] == "infeasible" and design["message"] in said and "controller" not in design
    assert command("verify plant.json design.json")[0] == 1


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("design absent.json -o d.json", "absent.json"),
        ("design plant.json -o d.json --tol -1", "tol"),
        ("design plant.json -o d.json --method magic", "--method"),
        ("design plant.json -o nowhere/d.json", "cannot write"),
        ("design plant.json -o .", "folder"),
        ("design plant.json -o ./plant.json", "both"),
        ("design plant.json -o d.json --plot d.doc", ".png"),
        ("design plant.json", "--output"),
        ("export plant.json -o d.dat-s --subsystem s99", "s99"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_gets_one_line_before_any_solving(command, tmp_path, monkeypatch, line, complaint):
    monkeypatch.setattr(cli, "synthesize", lambda *_, **__: pytest.fail("it began to solve"))
    code, said = command(line)
    assert code == 2 and complaint in said and said.count("\n") == 1
    assert os.listdir(tmp_path) == ["plant.json"]


def test_demo_draws_its_picture(command, tmp_path):
    code, said = command("demo --plot demo.png")
    assert code == 0 and "admm" in said and (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_progress_bar_shows_on_a_terminal_only():
    import termios

    demo = [sys.executable, "-m", "netsyn", "demo"]
    assert subprocess.run(demo, capture_output=True, check=True).stderr == b""
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(demo, stderr=theirs, stdout=subprocess.DEVNULL, check=True)
    os.write(theirs, b"end")
    assert b"designing" in os.read(ours, 10_000)


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs CSDP")
def test_an_outside_solver_finds_the_infimum_in_an_exported_file(command, paper, infimum):
    assert command("export plant.json -o plant.dat-s --max-gain 3")[0] == 0
    said = subprocess.run(["csdp", "plant.dat-s"], capture_output=True, text=True).stdout
    assert float(said.split("Dual objective value:")[1].split()[0]) == pytest.approx(infimum(paper, 3), rel=1e-4)
