"""A solve with -pc_type mg, checked by its true residual."""


def solved(problem, options, words="", kind="ksponly"):
    options.insertString(f"-pc_type mg -ksp_rtol 1e-8 -ksp_pc_side right {words}")
    snes, u, f = problem.snes(), problem.vector(), problem.vector()
    snes.setType(kind)
    snes.setFromOptions()
    problem.residual(u, f)
    start = f.norm()
    snes.solve(None, u)
    problem.residual(u, f)
    assert f.norm() < 2e-8 * start
    return snes
