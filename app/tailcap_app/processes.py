"""The service's own processes: none outlives the one that started it, and a frozen one is told from a busy one."""

import ctypes
import os
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1
_BEAT_SECONDS = 0.1
# A watcher that was itself held up, as in a paused virtual machine, must look several times before it judges.
_LEAST_LOOKS = 5
_LEAST_PATIENCE_SECONDS = 2.0


def command(module: str, *arguments: str) -> list[str]:
    # -P keeps the working folder off the path, where someone's own file could shadow a module that we import.
    return [sys.executable, "-P", "-m", module, *arguments]


def child_command(module: str, *arguments: str) -> list[str]:
    """The command that calls `module.main(*arguments)` in a process that dies with this one."""
    return command("tailcap_app.child", str(os.getpid()), module, *arguments)


def die_with(parent: int) -> None:
    """Have this process killed when its parent ends, even by kill -9."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        _end_if_orphaned(parent)
    else:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    while True:
        _end_if_orphaned(parent)
        time.sleep(0.2)


def _end_if_orphaned(parent: int) -> None:
    if os.getppid() != parent:
        os._exit(1)


def describe_exit(code: int) -> str:
    """How a process ended, from a return code as `subprocess` gives it."""
    if code == -signal.SIGKILL:
        return "was killed by SIGKILL, which often means that memory ran out"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"


class Silence:
    """How long something has given no sign of life."""

    def __init__(self, patience: float) -> None:
        self.patience = max(patience, _LEAST_PATIENCE_SECONDS)
        self._since, self._looks = time.monotonic(), 0

    def is_too_long(self, *, alive: bool) -> bool:
        if alive:
            self._since, self._looks = time.monotonic(), 0
        self._looks += 1
        return self._looks > _LEAST_LOOKS and time.monotonic() - self._since > self.patience


class Pulse:
    """That of a child. Each of ours wakes several times a second, so a living one keeps using some processor time.

    A heartbeat that it sent itself would be silenced by one long call that holds the GIL. Only Linux shows another
    process's clock, so elsewhere none counts as frozen.
    """

    def __init__(self, pid: int, patience: float) -> None:
        self._silence, self._used, self._clock = Silence(patience), -1, None
        clock = ctypes.c_int()
        if sys.platform == "linux" and ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0:
            self._clock = clock.value

    def has_stopped(self) -> bool:
        if self._clock is None:
            return False
        try:
            before, self._used = self._used, time.clock_gettime_ns(self._clock)
        except OSError:  # it has ended
            return False
        return self._silence.is_too_long(alive=self._used != before)


def keep_beating() -> None:
    """For a process whose own work may wait for long without waking."""

    def beat() -> None:
        while True:
            time.sleep(_BEAT_SECONDS)

    threading.Thread(target=beat, daemon=True).start()
