"""What a weak form is: scikit-fem's element and forms, and boundary conditions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import skfem


@dataclass(frozen=True, kw_only=True)
class WeakForm:
    """The sum of some `LinearForm`s is zero for every test function.

    In a form, `w.u` is the iterate as `basis.interpolate` gives it, `w.u_t` its rate of change,
    and `w.t` the time. `w.x`, `w.h` and, on a boundary, `w.n` are scikit-fem's.

    residual: integrated over the whole mesh.
    jacobian: a `BilinearForm`, the residual's derivative by u. By default it is derived.
    boundary, subdomains: further forms by name, or pairs (form, its Jacobian).
    bilinear, linear, mass: the terms of mass(∂u/∂t, v) + bilinear(u, v) = linear(v), with or
        without a residual. Each is a form, forms by boundary or subdomain, or a list of those.
    dirichlet: values by a boundary's or subdomain's name, or by a vertex's coordinates; what
        `get_dofs` gives; or a list of pairs (any of these places, value). A number fixes every
        component. A sequence has an entry for each field or component, with None for a free one.
        A function of x gives either, and may also name `t` and parameters among its arguments.
        Where two overlap, the later one holds.
    point_loads: by coordinates, written as Dirichlet values are.
    parameters: what else is in `w`, by name: a number, a function of x, a dictionary by subdomain,
        a vector, rank 0's array numbered as `gather` gives it or shaped (…, cells, points), or a
        pair (another element, its coefficients).
    history: first values by name of what is kept at the quadrature points. It is in `w` too.
    update: a function of `w` that gives the new history by name, once a step is accepted.
    names: of the fields, for `write` and -pc_type fieldsplit.
    intorder: of the quadrature; scikit-fem's by default.
    start, exact: the initial guess and the solution, written as Dirichlet values are.
    """

    element: skfem.Element
    residual: Any = None
    jacobian: Any = None
    boundary: Mapping[str, Any] = field(default_factory=dict)
    subdomains: Mapping[str, Any] = field(default_factory=dict)
    dirichlet: Any = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    names: Sequence[str] | None = None
    intorder: int | None = None
    start: Any = None
    exact: Any = None
    bilinear: Any = None
    linear: Any = None
    mass: Any = None
    point_loads: Mapping[Any, Any] = field(default_factory=dict)
    history: Mapping[str, Any] = field(default_factory=dict)
    update: Any = None
