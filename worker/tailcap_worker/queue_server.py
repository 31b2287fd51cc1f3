"""Runs the embedded queue server until standard input closes, which it does however the supervisor ends."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

from tailcap_app.processes import child_command


def serve(binary: str, socket: Path) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    options = {"port": "0", "unixsocket": socket, "unixsocketperm": "600", "dir": socket.parent, "save": ""}
    arguments = [str(part) for name, value in options.items() for part in (f"--{name}", value)]
    server = subprocess.Popen(
        child_command("tailcap_worker.queue_server", binary, *arguments),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )

    def stop_at_end_of_input() -> None:
        os.read(0, 1)
        server.kill()  # it holds nothing worth saving

    threading.Thread(target=stop_at_end_of_input, daemon=True).start()
    try:
        return server.wait()
    finally:
        shutil.rmtree(socket.parent, ignore_errors=True)


def main(*command: str) -> None:
    """Become the server. On Linux it keeps this process's tie to its parent."""
    os.execv(command[0], command)


if __name__ == "__main__":
    code = serve(sys.argv[1], Path(sys.argv[2]))
    if code == -signal.SIGKILL:  # end as the server did, so that the supervisor logs the true cause
        signal.raise_signal(signal.SIGKILL)
    sys.exit(code)
