"""run_application.py NAME [-resolution 1] [-save_fields FILE.npz] [PETSc options]

NAME is a module of `applications`, such as `infiltration` or `held_out.ignition`, or one with
bounds, such as `bounded_programs.membrane`. The resolution multiplies the cells in each direction.
The last line printed counts the steps taken and the steps cut, and says where each ended. With
bounds, it also counts the residuals called outside them. It exits with 1 if it stops short.
"""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import petsc4py

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    path = PETSc.Options().getString("save_fields", "")
    resolution = PETSc.Options().getReal("resolution", 1)
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    name = sys.argv[1]
    package = "benchmarks" if name.startswith("bounded_programs.") else "benchmarks.applications"
    report = importlib.import_module(f"{package}.{name}").simulate(resolution)._asdict()
    fields = report.pop("fields")
    if PETSc.COMM_WORLD.rank == 0:
        if path:
            np.savez(path, **fields)
        print(json.dumps({"steps": len(report["positions"]), **report}))
