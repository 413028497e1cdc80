"""run_application.py NAME [-resolution 1] [-save_fields FILE.npz] [PETSc options]

NAME is a module of `applications`, such as `infiltration` or `held_out.ignition`. The resolution
multiplies the cells in each direction. The last line printed counts the steps taken and the steps
cut, and says where each ended. It exits with 1 if it cannot reach its end.
"""

import importlib
import json
import sys

import numpy as np
import petsc4py

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    path = PETSc.Options().getString("save_fields", "")
    resolution = PETSc.Options().getReal("resolution", 1)
    fields, positions, cuts = importlib.import_module(f"applications.{sys.argv[1]}").simulate(
        resolution
    )
    if PETSc.COMM_WORLD.rank == 0:
        if path:
            np.savez(path, **fields)
        print(json.dumps({"steps": len(positions), "cuts": cuts, "positions": positions}))
