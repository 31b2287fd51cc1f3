"""A small disk of our own that may be filled. Mounting it takes root."""

import os
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

CAN_MOUNT = os.geteuid() == 0


@contextmanager
def small_disk(mebibytes):
    with tempfile.TemporaryDirectory(prefix="tailcap-disk-", dir="/tmp") as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={mebibytes}m,mode=1777", "tmpfs", folder], check=True)
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def full(disk, leaving=0):
    """All but `leaving` bytes of a `small_disk` are taken until the block ends."""
    assert disk.is_mount() and disk.name.startswith("tailcap-disk-")
    with tempfile.TemporaryFile(dir=disk) as ballast:
        taken, piece = 0, 2**24
        while piece >= 4096:
            with suppress(OSError):
                while True:
                    os.posix_fallocate(ballast.fileno(), taken, piece)
                    taken += piece
            piece //= 16
        ballast.truncate(max(taken - leaving, 0))
        yield
