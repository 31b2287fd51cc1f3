"""The entry point of every child process: it ties itself to its parent before the slow imports."""

import sys
from importlib import import_module

from app.processes import die_with

if __name__ == "__main__":
    parent, module, *arguments = sys.argv[1:]
    die_with(int(parent))
    import_module(module).main(*arguments)
