"""Run a program as a child that ends, and takes signals, as if it were this process."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

_FROM_THE_KEYBOARD = (signal.SIGINT, signal.SIGQUIT)
_PASSED_ON = (signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGALRM)
_SET_PARENT_DEATH_SIGNAL = 1  # Linux's prctl


def _is_in_foreground() -> bool:
    """There the terminal signals the child too."""
    with contextlib.suppress(OSError), open("/dev/tty") as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False


def run(command: Sequence[str], variables: Mapping[str, str]) -> int:
    """Its exit status, or minus the signal that ended it."""
    numbers = (*_FROM_THE_KEYBOARD, *_PASSED_ON)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)  # until they can be passed on

    def prepare() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))

    def pass_on(number: int, _: Any) -> None:
        if number not in _FROM_THE_KEYBOARD or not _is_in_foreground():
            child.send_signal(number)

    try:
        # Some MPIs talk to a rank through a descriptor that it inherits.
        child = subprocess.Popen(command, env=variables, close_fds=False, preexec_fn=prepare)
        for number in numbers:
            signal.signal(number, pass_on)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return child.wait()


def end_like(status: int) -> int:
    if status < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    return status
