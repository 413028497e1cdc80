"""Runs the three examples of forms.md, and draws their pictures: python draw.py"""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import meshio
import numpy as np


def run(name):
    return runpy.run_path(str(Path(__file__).with_name(f"{name}.py")), run_name="__main__")


def save(figure, name):
    figure.savefig(f"{name}.png", dpi=80, bbox_inches="tight")


figure, axes = plt.subplots(figsize=(7, 4))
for step, load in enumerate(run("beam")["LOADS"]):
    result = meshio.read(f"beam_{step:04d}.vtu")
    x, y, z = result.points.T
    moved = result.points + result.point_data["displacement"]
    lower, upper = (np.flatnonzero((y == 0) & (z == side)) for side in (0, 1))
    outline = moved[np.r_[lower[np.argsort(x[lower])], upper[np.argsort(-x[upper])]]]
    axes.fill(outline[:, 0], outline[:, 2], alpha=0.6, label=f"load {load:.4f}")
axes.set(aspect="equal", xlabel="x", ylabel="z")
axes.legend(loc="lower left")
save(figure, "beam")

cavity, ticks = run("cavity"), np.linspace(0, 1, 61)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4))
(velocity, basis), _ = cavity["basis"].split(cavity["values"])
grid = np.array(np.meshgrid(ticks, ticks))
u, v = (part.interpolator(values)(grid) for values, part in basis.split(velocity))
left.streamplot(ticks, ticks, u, v, color=np.hypot(u, v), density=1.3, linewidth=0.8)
left.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), title="Re = 400")
right.plot(u[:, 30], ticks, label="computed")
right.plot(cavity["GHIA"][400], cavity["HEIGHTS"], "o", label="Ghia, Ghia and Shin")
right.set(xlabel="u along x = 1/2", ylabel="y")
right.legend()
save(figure, "cavity")

run("furnace_wall")
figure, panels = plt.subplots(1, 2, figsize=(10, 2.6), sharey=True)
for axes, step in zip(panels, (1, 6), strict=True):
    result = meshio.read(f"wall_{step:04d}.vtu")
    mesh = *result.points.T[:2], result.cells_dict["triangle"]
    levels = np.linspace(300, 1200, 19)
    colours = axes.tricontourf(*mesh, result.point_data["u"], levels, cmap="inferno", extend="both")
    axes.add_patch(plt.Rectangle((0.05, 0.04), 0.15, 0.02, fill=False, color="white"))
    axes.set(aspect="equal", xlabel="x, m", title=f"after {2 * step} hours")
figure.colorbar(colours, ax=panels, label="K")
save(figure, "furnace_wall")
