"""Compiled kernels on disk: never stale, and never a reason to fail."""

import errno
import importlib.util
import logging
from pathlib import Path

import numba
import pytest

from netsyn.solvers import choice
from netsyn_kernels import cache
from netsyn_kernels.interior import driver
from netsyn_kernels.interior.routines import Kernel

SOURCE = """
from runpy import run_path
from netsyn_kernels.jit import kernel

STEP = run_path(__file__.replace("adding", "step"))["STEP"]

@kernel
def stepped(x):
    return x + STEP
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A package of one kernel, which takes a constant from another file; and a home folder beside it."""
    (package := tmp_path / "package").mkdir()
    for name, text in {"jit.py": "", "step.py": "STEP = 1", "adding.py": SOURCE}.items():
        (package / name).write_text(text)
    monkeypatch.setattr(cache, "_PACKAGE", package)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache.AppDirs, "user_cache_dir", str(tmp_path / "home"))
    yield package
    cache._sources.cache_clear()


def run(package):
    """Call the kernel as a new process would. Returns its result, and whether it had to be compiled."""
    cache._sources.cache_clear()
    spec = importlib.util.spec_from_file_location("adding", package / "adding.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.stepped(10), not module.stepped.stats.cache_hits


def saved(folder):
    return [path for path in folder.rglob("*") if path.suffix in (".kernel", ".tmp")]


def refuse_writes(monkeypatch, folder, code):
    """Permissions would not hold back the superuser, as whom containers run tests."""
    write = Path.write_bytes

    def failing(path, content):
        if not path.is_relative_to(folder):
            return write(path, content)
        if code == errno.ENOSPC:
            write(path, content[:100])
        raise OSError(code, "refused")

    monkeypatch.setattr(Path, "write_bytes", failing)


def test_a_change_in_another_file_is_noticed(install):
    assert [run(install), run(install)] == [(11, True), (11, False)]
    (install / "step.py").write_text("STEP = 2")
    assert [run(install), run(install)] == [(12, True), (12, False)]
    assert len(saved(install)) == 1


def test_another_numba_compiles_again(install, monkeypatch):
    run(install)
    monkeypatch.setattr(numba, "__version__", "99")
    assert run(install) == (11, True)


def test_a_read_only_install_caches_in_the_home_folder(install, monkeypatch):
    refuse_writes(monkeypatch, install, errno.EROFS)
    assert [run(install), run(install)] == [(11, True), (11, False)]
    assert not saved(install) and len(saved(install.parent / "home")) == 1


@pytest.mark.parametrize("chosen", ["", "elsewhere"])
def test_a_prepared_install_serves_when_nothing_can_be_written(install, monkeypatch, chosen):
    run(install)
    refuse_writes(monkeypatch, install.parent, errno.EACCES)
    monkeypatch.setattr(numba.config, "CACHE_DIR", chosen and str(install.parent / chosen))
    assert run(install) == (11, False)


def test_a_full_disk_means_no_cache(install, monkeypatch):
    refuse_writes(monkeypatch, install.parent, errno.ENOSPC)
    assert [run(install), run(install)] == [(11, True), (11, True)]
    assert not saved(install.parent)


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:-50], lambda old: old[:900] + bytes([old[900] ^ 1]) + old[901:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_file_is_replaced(install, damage):
    run(install)
    (file,) = saved(install)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(install), run(install)] == [(11, True), (11, False)]


def doubled(x: int) -> int:
    return 2 * x


def test_the_compile_is_logged_and_prepare_tells_whether_it_was_saved(install, monkeypatch, caplog):
    def prepared():
        caplog.clear()
        monkeypatch.setattr(driver, "KERNELS", [kernel := Kernel(doubled)])
        with caplog.at_level(logging.INFO, "netsyn"):
            kept = choice.prepare()
        assert kernel(4) == 8
        return kept, [record.compiling for record in caplog.records if hasattr(record, "compiling")]

    with monkeypatch.context() as full:
        refuse_writes(full, install.parent, errno.ENOSPC)
        assert prepared() == (False, [True, False])
    assert [prepared(), prepared()] == [(True, [True, False]), (True, [])]
