"""Programs that have a Jacobian and a preconditioner, sized so that Newton takes 0.5 s or more."""

from typing import NamedTuple


class Program(NamedTuple):
    #: A tutorial such as snes/ex5, dolfinx/NAME, or fem/PROBLEM.
    source: str
    arguments: str
    is_sequence: bool = False


_LU = "-ksp_type preonly -pc_type lu"
_MUMPS = f"{_LU} -pc_factor_mat_solver_type mumps"
_CAVITY = "-lidvelocity 100 -grashof 1e3"
_SPLIT = (
    "-pc_type fieldsplit -pc_fieldsplit_block_size 4 -pc_fieldsplit_0_fields 0,1 "
    "-pc_fieldsplit_1_fields 2,3 -fieldsplit_0_pc_type lu -fieldsplit_1_pc_type lu"
)
_GRAY_SCOTT = "ts/advection-diffusion-reaction/ex5"

TUNED_ON = {
    "Bratu, mg": Program("snes/ex5", "-da_refine 7 -par 6 -pc_type mg"),
    "p-Bratu, GAMG": Program("snes/ex15", "-da_refine 6 -p 3 -lambda 1 -pc_type gamg"),
    "radiation, mg": Program("snes/ex18", "-da_refine 6 -pc_type mg"),
    "cavity, LU": Program("snes/ex19", f"-da_refine 5 {_CAVITY} -pc_type lu"),
    "cavity, fieldsplit": Program("snes/ex19", f"-da_refine 5 -lidvelocity 10 {_SPLIT}"),
    "minimal surface, mg": Program("snes/ex25", "-da_refine 6 -pc_type mg"),
    "ice sheet, mg": Program(
        "snes/ex48", "-M 8 -P 4 -da_refine 2 -pc_type mg -thi_mat_type baij -thi_hom C"
    ),
    "reaction, ILU": Program("ts/ex12", "-da_refine 5 -ts_max_steps 20", True),
    "heat, GAMG": Program(
        "ts/ex13", "-da_refine 4 -ts_type beuler -ts_max_steps 30 -ts_dt 5e-4 -pc_type gamg", True
    ),
    "Brusselator, ILU": Program("ts/ex25", "-da_grid_x 30000 -ts_max_steps 100", True),
    "transient cavity, mg": Program(
        "ts/ex26", f"-da_refine 4 {_CAVITY} -ts_max_steps 12 -pc_type mg", True
    ),
    "Gray-Scott, ILU": Program(_GRAY_SCOTT, "-da_refine 1 -ts_max_steps 20", True),
    "advection-reaction, LU": Program(
        "ts/ex22",
        "-da_grid_x 10000 -ts_max_time 0.02 -ts_exact_final_time matchstep -pc_type lu",
        True,
    ),
    "hyperelastic, MUMPS": Program(
        "dolfinx/hyperelastic", f"6 {_MUMPS} -snes_linesearch_type none", True
    ),
    "Navier-Stokes, MUMPS": Program("dolfinx/navier_stokes", f"48 {_MUMPS}"),
    "Cahn-Hilliard, MUMPS": Program(
        "dolfinx/cahn_hilliard",
        f"64 {_MUMPS} -snes_linesearch_type none -snes_rtol 0 -snes_atol 0 -snes_stol 1e-10",
        True,
    ),
    "nonlinear heat, GAMG": Program("dolfinx/heat", "128 -pc_type gamg", True),
    "elliptic, GAMG": Program("fem/elliptic", "100 -pc_type gamg"),
}
HELD_OUT = {
    "3D Bratu, GAMG": Program("snes/ex14", "-da_refine 4 -pc_type gamg"),
    "buckling, LU": Program(
        "snes/ex16", "-da_refine 2 -height 3 -width 1 -rad 10 -young 10 -ploading -1 -pc_type lu"
    ),
    "erosion, mg": Program("snes/ex46", "-da_refine 7 -pc_type mg"),
    "heat DAE, ILU": Program("ts/ex15", "-da_refine 4 -ts_max_steps 20", True),
    "heat in 1D, LU": Program("ts/ex17", "-da_grid_x 50000 -ts_max_steps 80 -pc_type lu", True),
    "Allen-Cahn, mg": Program("ts/ex29", "-da_refine 5 -ts_max_steps 20 -pc_type mg", True),
    "duct, MUMPS": Program("dolfinx/p_laplacian", f"96 {_MUMPS}"),
    "growing steps, GAMG": Program("dolfinx/allen_cahn", "128 -pc_type gamg", True),
    "Burgers, GAMG": Program("fem/burgers", "100 -pc_type gamg"),
}
ON_TWO_RANKS = {
    "Bratu, mg": TUNED_ON["Bratu, mg"],
    "p-Bratu, GAMG": TUNED_ON["p-Bratu, GAMG"],
    "cavity, MUMPS": Program("snes/ex19", f"-da_refine 5 {_CAVITY} {_MUMPS}"),
    "heat, GAMG": TUNED_ON["heat, GAMG"],
    "transient cavity, mg": TUNED_ON["transient cavity, mg"],
    "Gray-Scott, block ILU": TUNED_ON["Gray-Scott, ILU"],
}
WEAK_PC = {
    "elliptic, ILU": Program("fem/elliptic", "167 -pc_type ilu"),
    "Burgers, ILU": Program("fem/burgers", "167 -pc_type ilu"),
    "Bratu, ILU": Program("snes/ex5", "-da_grid_x 501 -da_grid_y 501 -par 6 -pc_type ilu"),
}
