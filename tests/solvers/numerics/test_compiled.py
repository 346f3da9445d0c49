"""The kernel cache, tried on small modules of its own so that each test compiles for a moment only."""

import importlib
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from driving import until

from wdsc.solvers.numerics import compile_lock

SOURCE = """
from wdsc.solvers.numerics.compiled import kernel

@kernel(fastmath=False)
def inner(x):
    return {factor} / x
"""
CALLER = """
from wdsc.solvers.numerics.compiled import kernel
from cached_inner import inner

@kernel
def outer(x):
    return inner(x)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    folder = tmp_path / "install"
    folder.mkdir()
    (folder / "cached_inner.py").write_text(SOURCE.format(factor=6.0))
    (folder / "cached_outer.py").write_text(CALLER)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield folder
    forget_modules()


def forget_modules():
    sys.modules.pop("cached_outer", None)
    sys.modules.pop("cached_inner", None)


@pytest.fixture
def private_folder(install, tmp_path, monkeypatch):
    """Where the cache goes when the install and the home are unwritable. Files in the way stop even root."""
    (install / "__pycache__").touch()
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"wdsc-kernels-{os.getuid()}"


def run_afresh(argument=2.0):
    """Import the modules as a new process would. Return the kernel's answer and whether it was cached."""
    try:
        outer = importlib.import_module("cached_outer").outer
        return outer(argument), bool(outer.stats.cache_hits)
    finally:
        forget_modules()


def test_only_the_first_run_compiles(install):
    assert run_afresh() == (3, False)
    assert run_afresh(0.0) == (float("inf"), True)


def test_changing_an_imported_kernel_expires_its_callers(install):
    run_afresh()
    (install / "cached_inner.py").write_text(SOURCE.format(factor=10.0))
    assert run_afresh() == (5, False)


def test_changing_an_imported_constant_expires_the_kernels_that_use_it(install):
    caller = CALLER.replace("import inner", "import FACTOR").replace("inner(x)", "FACTOR / x")
    (install / "cached_outer.py").write_text(caller)
    for factor in (6.0, 10.0):
        (install / "cached_inner.py").write_text(f"FACTOR = {factor}")
        assert run_afresh() == (factor / 2, False)


def test_processors_of_two_kinds_keep_their_own_kernels(install):
    caller = CALLER.replace("import inner", "import TILE").replace("inner(x)", "TILE / x")
    (install / "cached_outer.py").write_text(caller)
    (install / "cached_inner.py").write_text("import numba\nTILE = 4 if numba.config.CPU_NAME else 8")
    program = "from cached_outer import outer; print(outer(2.0), bool(outer.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": ""}

    def run_on_another():
        command = [sys.executable, "-c", program]
        return subprocess.check_output(command, cwd=install, env=environment, text=True).strip()

    assert (run_afresh(), run_on_another()) == ((4, False), "2.0 False")
    assert (run_afresh(), run_on_another()) == ((4, True), "2.0 True")


def test_a_kernel_that_another_process_is_compiling_is_put_off_and_then_waited_for(install):
    module, done = importlib.import_module("cached_outer"), []
    outer, inner = module.outer, module.inner
    steps = [lambda: done.append(outer(2.0)), lambda: done.append(inner(6.0))]
    with ThreadPoolExecutor(1) as other, compile_lock.holding(outer.lock_file):
        sharing = other.submit(compile_lock.share_out, steps)
        until(lambda: done)
        assert done == [1] and not sharing.done()
    sharing.result()
    assert done == [1, 3]


def test_a_cache_that_names_a_type_since_renamed_is_ignored(install):
    source = """
import collections
from wdsc.solvers.numerics.compiled import kernel
{name} = collections.namedtuple("{name}", "value")
@kernel
def outer(x):
    return x.value
"""
    for name in ("Before", "Afterwards"):
        (install / "cached_outer.py").write_text(source.format(name=name))
        module = importlib.import_module("cached_outer")
        assert module.outer(getattr(module, name)(4.0)) == 4
        del sys.modules["cached_outer"]


def test_a_read_only_install_with_no_home_caches_in_a_private_folder(private_folder):
    assert [run_afresh(), run_afresh()] == [(3, False), (3, True)]
    assert list(private_folder.rglob("*.nbi")) and private_folder.stat().st_mode & 0o077 == 0
    assert numba.config.CACHE_DIR == ""


def test_a_folder_that_others_can_write_to_is_not_used(private_folder):
    private_folder.mkdir()
    private_folder.chmod(0o777)
    assert run_afresh() == (3, False)
    assert not list(private_folder.iterdir())
