"""The usual ways to make PETSc's Newton faster."""

# With a left PC, Eisenstat and Walker's tolerance is on another norm, and the line search can fail.
_RIGHT = "-snes_ksp_ew -ksp_pc_side right"
_ONE_PC = "-snes_lag_preconditioner -2"
_LASTING_PC = "-snes_lag_preconditioner 10 -snes_lag_preconditioner_persists true"

NEWTON_TUNINGS = {
    "EW": "-snes_ksp_ew",
    "right EW": _RIGHT,
    "EW, one PC": f"-snes_ksp_ew {_ONE_PC}",
    "right EW, one PC": f"{_RIGHT} {_ONE_PC}",
    "GMRES, EW, lasting PC lag 10": f"-ksp_type gmres {_RIGHT} {_LASTING_PC}",
    "EW, PC lag 3": "-snes_ksp_ew -snes_lag_preconditioner 3",
    "EW, Jacobian lag 2": "-snes_ksp_ew -snes_lag_jacobian 2",
    "lasting Jacobian lag 4": "-snes_lag_jacobian 4 -snes_lag_jacobian_persists true",
    "EW, lasting Jacobian lag 20": (
        "-snes_ksp_ew -snes_lag_jacobian 20 -snes_lag_jacobian_persists true"
    ),
}
