"""The entry point of every child process: it ties itself to its parent before the slow imports."""

import gc
import sys
from importlib import import_module

from tailcap_app.processes import die_with

if __name__ == "__main__":
    parent, module, *arguments = sys.argv[1:]
    die_with(int(parent))
    # What imports make lasts for ever, so looking for garbage in it only slows the start and every later collection.
    gc.disable()
    main = import_module(module).main
    gc.freeze()
    gc.enable()
    main(*arguments)
