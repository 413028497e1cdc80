"""Why a program failed, in one line of its own words."""

from __future__ import annotations

import re

_LONGEST, _LAST_LINES = 300, 20
_LABELLED = re.compile(r"(\S+:? )?error\b:", re.I)
_RANK = re.compile(r"^\[\d+\] ?")
# What MPI and the Fortran runtime add to any failure.
_BOILERPLATE = re.compile(
    r"-{20,}.*?\n-{20,}|^(Abort\(|application called MPI_Abort|STOP \d).*?$", re.M | re.S
)


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if re.search(r"\w", line)]


def _petscs(errors: str) -> str:
    """Its report has the kind of error and the message, then a pointer to the FAQ."""
    report = re.split(r"See https?:|Try option|WARNING!", errors)[0]
    lines = re.findall(r"PETSC ERROR: (?!-{5}|#\d| )(.+)", report)
    return ": ".join(dict.fromkeys(line.split("[0]PETSC")[0].strip() for line in lines))


def _pythons(errors: str) -> str:
    """The first exception is the cause of the others. petsc4py's ends with PETSc's message."""
    found = re.search(r"^Traceback .*\n(?:[ \t].*\n)+(\S.*)((?:\n\[\d+\] .*)*)", errors, re.M)
    return (
        ": ".join([found[1], *(_RANK.sub("", x) for x in _lines(found[2])[-1:])]) if found else ""
    )


def last_words(status: int, printed: str, errors: str, is_explained: bool = False) -> str:
    """Where a failed solve explains the status, only a plain error adds anything."""
    own = _lines(_BOILERPLATE.sub("", errors))
    labelled = filter(_LABELLED.match, _lines(printed)[-_LAST_LINES:] + own)
    candidates = [_pythons(errors), _petscs(errors), *labelled, *own[-1:]]
    candidates += _lines(printed)[-1:] * (not is_explained)
    words = "".join(filter(str.isprintable, next(filter(None, candidates), "")))[:_LONGEST]
    ending = f"exit status {status}" if status > 0 else f"signal {-status}"
    return f"{ending}: {words}" if words else ending * (not is_explained)
