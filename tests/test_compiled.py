"""The cache of compiled code, when it is stale, damaged or full, and under cron's bare environment."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from harmonix import compiled
from harmonix.fingerprint import fingerprint

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = """
import logging
from harmonix.compiled import kernel

logging.basicConfig(level=logging.INFO)

def double(x):
    return 2 * x

double.__module__ = "harmonix.compiled"
print(kernel(double)(21))
"""


@pytest.fixture
def run(tmp_path):
    """Run a program beside which nothing can be cached, even by root; say whether it had to compile."""
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "__pycache__").write_text("in the way")
    (tmp_path / "tmp").mkdir()

    def compiles(home):
        environment = {"HOME": str(home), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": str(ROOT)}
        command = [sys.executable, tmp_path / "program.py"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert done.stdout == "42\n"
        return "compiling" in done.stderr

    return compiles


def test_with_no_home_the_cache_is_in_the_temporary_folder(run):
    assert [run(os.devnull), run(os.devnull)] == [True, False]


def test_a_temporary_folder_that_others_can_write_to_is_not_trusted(run, tmp_path):
    shared = tmp_path / "tmp" / f"harmonix-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert run(os.devnull)
    assert not list(shared.iterdir())


SOURCES = {
    "far": """
from typing import NamedTuple
import numpy as np
from harmonix.compiled import kernel
GAIN, OFFSET, STEP, UNUSED = 2, 100, 1, 0
TABLE = np.zeros(5000)
TABLE[2500] = 1000
class Pair(NamedTuple):
    first: int; second: int
@kernel
def shift(x, by=0):
    return x + STEP + by
""",
    "near": """
import far
from far import GAIN, TABLE, shift
from harmonix.compiled import kernel
@kernel
def total(pair):
    return GAIN * shift(pair.first) + far.OFFSET + TABLE[2500]
""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write two modules anew, with one edit, and import them as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiled.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))

    def load(old="", new=""):
        for name, source in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(source.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("near")

    yield load
    for name in SOURCES:
        sys.modules.pop(name, None)


def outcome(near):
    """The kernel's value, and whether it came from the cache."""
    return near.total(near.far.Pair(first=3, second=5)), bool(near.total.stats.cache_hits)


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("= 2, 100, 1,", "= 3, 100, 1,", 1112),
        ("= 2, 100, 1,", "= 2, 200, 1,", 1208),
        ("= 2, 100, 1,", "= 2, 100, 2,", 1110),
        ("= 1000", "= 2000", 2108),
        ("x + STEP", "x - STEP", 1104),
        ("by=0", "by=5", 1118),
        ("first: int; second: int", "second: int; first: int", 1108),
    ],
)
def test_a_change_in_another_file_leaves_no_stale_code(load, tmp_path, old, new, value):
    assert outcome(load()) == (1108, False)
    assert outcome(load(old, new)) == (value, False)
    assert len(list(tmp_path.rglob("near.*.nbc"))) == 1


def test_new_file_times_moved_lines_and_unused_constants_keep_the_cache(load):
    outcome(load())
    assert outcome(load("@kernel", "# A comment.\n@kernel")) == (1108, True)
    assert outcome(load("1, 0", "1, 7")) == (1108, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: b"garbage\n" * 99,
        lambda content: content[:-100],
        lambda content: content[:500] + bytes(500) + content[1000:],
    ],
)
def test_a_damaged_cache_is_compiled_anew_and_mended(load, tmp_path, damage):
    outcome(load())
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [outcome(load()), outcome(load())] == [(1108, False), (1108, True)]


@pytest.mark.parametrize(
    ("where", "number", "is_cached"),
    [("", errno.ENOSPC, False), ("__pycache__", errno.ENOSPC, True), ("__pycache__", errno.EROFS, True)],
)
def test_a_disk_that_takes_nothing_costs_only_time(load, tmp_path, monkeypatch, where, number, is_cached):
    write = Path.write_bytes

    def write_or_fail(path, content):
        if where in path.parent.name:
            write(path, content[:10])
            raise OSError(number, os.strerror(number))
        write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_or_fail)
    assert [outcome(load()), outcome(load())] == [(1108, False), (1108, is_cached)]
    assert not list(tmp_path.rglob("*.tmp"))


def test_on_windows_the_users_cache_is_in_local_app_data(tmp_path, monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr(numba.config, "CACHE_DIR", "")
        windows.delattr(os, "getuid")
        windows.setenv("LOCALAPPDATA", str(tmp_path / "Local"))
        folders = list(compiled._cache_folders(tmp_path / "source.py"))
    assert [folder.parent for folder in folders] == [tmp_path, tmp_path / "Local" / "harmonix"]


def test_a_fingerprint_is_the_same_in_every_process():
    from harmonix.dsp import period

    program = (
        "from harmonix.dsp import period; from harmonix.fingerprint import fingerprint\n"
        "print(fingerprint([k for k in vars(period).values() if hasattr(k, 'py_func')], set('abcd')))"
    )
    kernels = [each for each in vars(period).values() if hasattr(each, "py_func")]
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert kernels
    assert done.stdout.strip() == fingerprint(kernels, set("dcba"))
