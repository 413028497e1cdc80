"""Runs the tests marked `mpi` again on several ranks."""

import os
import re
import sys

import pytest
from mpi4py import MPI

from support import ROOT, launch

# MPICH's ranks spin while they wait, so with more ranks than cores each message takes a time slice.
# Where each has a core, making them sleep doubles the time.
MPICH_CORES = len(os.sched_getaffinity(0)) if MPI.get_vendor()[0] == "MPICH" else 3
RANKS = int(os.environ.get("TEST_RANKS", 2 if MPICH_CORES < 3 else 3))
SETTINGS = {
    "EXPECTED_RANKS": str(RANKS),
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": str(int(RANKS > MPICH_CORES)),
}


@pytest.mark.launcher
def test_on_several_ranks():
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
    done = launch(*pytest, ranks=RANKS, timeout=2000, env=SETTINGS, cwd=ROOT)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    assert len(re.findall(r"\d+ passed", done.stdout)) == RANKS
