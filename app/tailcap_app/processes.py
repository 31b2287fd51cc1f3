"""Starting the service's own processes, so that none outlives the one that started it."""

import ctypes
import os
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1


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
