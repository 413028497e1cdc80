"""The rows of flow.py: a problem, and how it is solved."""

from collections.abc import Callable
from typing import Any, NamedTuple

from skfem import MeshHex, MeshQuad, MeshTet, MeshTri

from . import flow_problems as flows
from .flow_problems import box, unstructured


class Case(NamedTuple):
    make: Callable[[], Any]
    method: str = "newtonls"
    #: If it is given, two time steps of this length are taken from rest.
    dt: float | None = None


TUNED_ON = {
    "Stokes, unstructured tetrahedra": Case(lambda: flows.cavity(unstructured(MeshTet, 13))),
    "cavity at Re 100, tetrahedra": Case(lambda: flows.cavity(box(MeshTet, 12), 100), "GARM"),
    "mantle in SI units, MINI": Case(lambda: flows.convection_cell(box(MeshTet, 15))),
    "sinker of contrast 1e4, slip walls": Case(lambda: flows.sinker(box(MeshTet, 12), 1e4)),
    "rubber block, pressure first": Case(lambda: flows.rubber(box(MeshTet, 12)), "GARM"),
    "2D duct at Re 20, 10 µm wide": Case(lambda: flows.duct(box(MeshTri, 64, 6), 20, 1e-3, 1e-5)),
    "2D Stokes, graded quadrilaterals": Case(lambda: flows.cavity(box(MeshQuad, 152, 1, True))),
    "2D filter bed": Case(lambda: flows.filter_bed(box(MeshTri, 152)), "GARM"),
}
HELD_OUT = {
    "step at Re 50, tetrahedra": Case(lambda: flows.step(box(MeshTet, 8, 4), 50), "GARM"),
    "polymer melt, hexahedra": Case(lambda: flows.melt(box(MeshHex, 9, 2))),
    "pulse of blood, unstructured": Case(
        lambda: flows.pulse(unstructured(MeshTet, 11)), "GARM", 0.01
    ),
    "2D air over water": Case(
        lambda: flows.stirred_layers(unstructured(MeshTri, 152)), "GARM", 0.1
    ),
}
