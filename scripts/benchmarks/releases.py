"""Whole programs from start to exit, on this code and on an earlier release's."""

import json
import os
import subprocess
import tarfile
import time
from pathlib import Path
from typing import Any

from .common import MPI_ENVIRONMENT

ROOT = Path(__file__).parents[2]
EARLIER = "ad9295b"
MOST_SECONDS = 300


def unpack_earlier(folder: Path) -> Path:
    """It needs the repository's history."""
    archive, tree = folder / "earlier.tar", folder / "earlier"
    subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, EARLIER], check=True)
    with tarfile.open(archive) as contents:
        contents.extractall(tree)
    return tree


def timed(ranks: int, command: list[Any], tree: Path, cache: Path, **settings: str) -> Any:
    """The JSON that it prints last, with its time as "whole". `cache` is for compiled Python."""
    paths = [tree / "src", tree, *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = MPI_ENVIRONMENT | {
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        "PYTHONPYCACHEPREFIX": str(cache),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    start = time.perf_counter()
    done = subprocess.run(
        ["timeout", str(MOST_SECONDS), "mpirun", "-n", str(ranks), *command],
        env=environment | settings,
        stdout=subprocess.PIPE,
        check=True,
        cwd=cache.parent,
    )
    return json.loads(done.stdout.splitlines()[-1]) | {"whole": time.perf_counter() - start}
