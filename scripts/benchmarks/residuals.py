"""Residuals in NumPy, most of them with kinks. Each function gives a residual and a first guess.

The grids have n x n unknowns inside the unit square.
"""

from collections.abc import Callable

import numpy as np

Array = np.ndarray
Equations = tuple[Callable[[Array], Array], Array]


def _minmod(a: Array, b: Array) -> Array:
    return np.maximum(np.minimum(a, b), 0) + np.minimum(np.maximum(a, b), 0)


def _van_leer(a: Array, b: Array) -> Array:
    return (a * abs(b) + abs(a) * b) / (abs(a) + abs(b) + 1e-300)


def _superbee(a: Array, b: Array) -> Array:
    first, second = _minmod(2 * a, b), _minmod(a, 2 * b)
    return np.where(abs(first) > abs(second), first, second)


LIMITERS = {"minmod": _minmod, "van Leer": _van_leer, "superbee": _superbee}


def _minus_laplacian(padded: Array) -> Array:
    """Times h²."""
    around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    return 4 * padded[1:-1, 1:-1] - around


def limited_advection(n: int, limiter: str, diffusion: float) -> Equations:
    """(1, 0.6)·∇u = εΔu with limited upwind fluxes. A band of u = 1 enters on the left."""
    h, slope = 1 / (n + 1), LIMITERS[limiter]
    padded = np.zeros((n + 3, n + 3))  # two layers upstream, and one downstream
    padded[:2] = abs(np.arange(-1, n + 2) * h - 0.3) < 0.15

    def outflow(lines: Array) -> Array:
        jumps = lines[1:] - lines[:-1]
        faces = lines[1:-1] + slope(jumps[:-1], jumps[1:]) / 2
        return faces[1:] - faces[:-1]

    def residual(u: Array) -> Array:
        padded[2:-1, 2:-1] = u.real.reshape(n, n)
        padded[-1], padded[:, -1] = padded[-2], padded[:, -2]
        advection = outflow(padded[:, 2:-1]) + 0.6 * outflow(padded[2:-1].T).T
        return (advection + diffusion / h * _minus_laplacian(padded[1:, 1:])).ravel()

    return residual, np.zeros(n * n)


def obstacle(n: int, load: float) -> Equations:
    """min(−Δu + load, u − ψ) = 0: a membrane that is pressed onto a dome."""
    h, padded = 1 / (n + 1), np.zeros((n + 2, n + 2))
    x = np.arange(1, n + 1) * h - 0.5
    dome = 0.2 - 2 * (x[:, None] ** 2 + x**2)

    def residual(u: Array) -> Array:
        padded[1:-1, 1:-1] = u.real.reshape(n, n)
        gap = padded[1:-1, 1:-1] - dome
        return np.minimum(_minus_laplacian(padded) + load * h * h, gap).ravel()

    return residual, np.zeros(n * n)


def eikonal(n: int, viscosity: float) -> Equations:
    """|∇u| − εΔu = 1 with Godunov's upwind gradient, and u = 0 on the boundary."""
    h, padded = 1 / (n + 1), np.zeros((n + 2, n + 2))

    def residual(u: Array) -> Array:
        padded[1:-1, 1:-1] = inner = u.real.reshape(n, n)
        across = np.maximum(inner - np.minimum(padded[:-2, 1:-1], padded[2:, 1:-1]), 0)
        along = np.maximum(inner - np.minimum(padded[1:-1, :-2], padded[1:-1, 2:]), 0)
        return (np.hypot(across, along) + viscosity / h * _minus_laplacian(padded) - h).ravel()

    return residual, np.zeros(n * n)


def h_equation(n: int, albedo: float) -> Equations:
    """Chandrasekhar's integral equation by the midpoint rule, with n unknowns."""
    mu = (np.arange(n) + 0.5) / n
    kernel = albedo / (2 * n) * mu[:, None] / (mu[:, None] + mu)
    return lambda u: u - 1 / (1 - kernel @ u), np.ones(n)


def allen_cahn(n: int, width: float) -> Equations:
    """−ε²Δu + u³ − u = 0, with u = 1 on two opposite sides and 0 on the others."""
    h, padded = 1 / (n + 1), np.zeros((n + 2, n + 2))
    padded[[0, -1]] = 1

    def residual(u: Array) -> Array:
        padded[1:-1, 1:-1] = inner = u.real.reshape(n, n)
        return (_minus_laplacian(padded) + (h / width) ** 2 * inner * (inner * inner - 1)).ravel()

    return residual, np.full(n * n, 0.8)


def stefan(n: int, time_step: float) -> Equations:
    """One implicit step of melting from the left, in the enthalpy: the temperature has kinks."""
    h, padded, before = 1 / (n + 1), np.zeros((n + 2, n + 2)), -0.2
    padded[:], padded[0] = before, 1

    def residual(u: Array) -> Array:
        enthalpy = u.real.reshape(n, n)
        padded[1:-1, 1:-1] = np.minimum(enthalpy, 0) + np.maximum(enthalpy - 1, 0)
        return (enthalpy - before + time_step / h**2 * _minus_laplacian(padded)).ravel()

    return residual, np.full(n * n, before)


def denoising(n: int, weight: float) -> Equations:
    """u − w∇·(∇u/√(|∇u|² + 0.01)) = a noisy disc, in units of a pixel: smoothed total variation."""
    x = np.linspace(-1, 1, n)
    picture = (x[:, None] ** 2 + x**2 < 0.4) + 0.2 * np.random.default_rng(0).normal(size=(n, n))

    def residual(u: Array) -> Array:
        image = u.real.reshape(n, n)
        down = np.diff(image, axis=0, append=image[-1:])
        right = np.diff(image, axis=1, append=image[:, -1:])
        conductance = weight / np.sqrt(down * down + right * right + 0.01)
        inflow = np.diff(conductance * down, axis=0, prepend=0)
        inflow += np.diff(conductance * right, axis=1, prepend=0)
        return (image - inflow - picture).ravel()

    return residual, picture.ravel().copy()


def bellman(n: int, discount: float) -> Equations:
    """The values of n states, each with 4 actions that lead to 3 random states."""
    random = np.random.default_rng(0)
    rewards, successors = random.random((4, n)), random.integers(n, size=(3, 4, n))

    def residual(u: Array) -> Array:
        return u - (rewards + discount * u.real[successors].mean(axis=0)).max(axis=0)

    return residual, np.zeros(n)
