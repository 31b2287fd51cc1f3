"""Workers compile before they fork, so a kernel that a job needs and the warm-up lacks would compile in every job."""

import sys

import pytest
from numba.core.dispatcher import Dispatcher

from tailcap.engine import warm_up


def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("tailcap.kernels.")]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
    return {
        (kernel.__name__, str(types))
        for kernel in kernels
        if kernel.targetoptions.get("nogil")
        for types in kernel.signatures
    }


@pytest.fixture(scope="package", autouse=True)
def no_kernel_is_left_to_compile():
    warm_up()
    warm = compiled()
    yield
    assert compiled() == warm
