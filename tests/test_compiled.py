"""The cache of compiled code, from an install that cannot be written to and under cron's bare environment."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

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
