"""What the user probably meant by a word that we do not know."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable

# Flags that other programs have, where ours is a PETSc option or has another name.
_ELSEWHERE = {
    "-ksp_rtol or -snes_rtol": ("tolerance", "tol", "rtol"),
    "-ksp_atol or -snes_atol": ("atol",),
    "-ksp_max_it or -snes_max_it": ("maxiter", "max-it", "max-iterations", "iterations"),
    "-pc_type": ("preconditioner", "precond", "pc"),
    "-ksp_monitor or -snes_monitor": ("verbose", "monitor"),
    "mpirun -n": ("ranks", "np"),
    "--method": ("solver",),
    "--n": ("size",),
    "--degree": ("order",),
}
_PETSC_PREFIX = re.compile(r"(ksp|snes|pc|mat|vec|sub|mg|log|options|stabilized)[_-]")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Ignores letter case. A word that begins exactly one name stands for it."""
    names, word = {name.lower(): name for name in known}, word.lower()
    begun = [name for name in names if word and name.startswith(word)]
    matches = begun if len(begun) == 1 else difflib.get_close_matches(word, names, 1)
    return names[matches[0]] if matches else None


def did_you_mean(suggestion: str | None) -> str:
    return f" (did you mean {suggestion}?)" if suggestion else ""


def nearest_flag(word: str, flags: Collection[str]) -> str | None:
    name = word.lstrip("-\N{EN DASH}\N{EM DASH}")
    if _PETSC_PREFIX.match(name):
        return f"PETSc's -{name.replace('-', '_')}, with one dash"
    meanings = {
        alias: meaning
        for meaning, aliases in _ELSEWHERE.items()
        if meaning in flags or not meaning.startswith("--")
        for alias in aliases
    } | {flag[2:]: flag for flag in flags}
    if glued := re.fullmatch(r"([a-z]+)\d+", name):  # as in --n20
        name = glued[1]
    return meanings.get(nearest(name, meanings) or "")
