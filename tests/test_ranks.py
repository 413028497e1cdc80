"""Runs the tests marked `mpi` again on three ranks."""

import re
import sys

import pytest

from support import ROOT, launch


@pytest.mark.launcher
def test_on_three_ranks():
    pytest = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--color=no",
        "-m",
        "mpi",
        "-p",
        "no:cacheprovider",
    ]
    done = launch(*pytest, ranks=3, timeout=1200, env={"EXPECTED_RANKS": "3"}, cwd=ROOT)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    assert len(re.findall(r"\d+ passed", done.stdout)) == 3
