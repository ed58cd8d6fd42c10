"""Importing the libraries is most of a small run. These functions shorten it."""

import atexit
import gc
import importlib.util
import io
import os
import signal
import sys
from types import FrameType


def _terminate(number: int, frame: FrameType | None) -> None:
    """Unwind, so that temporary files go.

    While Stan samples, an exception would be lost in its callback, and the run would go on with a
    chain that was cut short. Its own handler of Ctrl-C raises one afterwards.
    """
    stans = signal.getsignal(signal.SIGINT)
    if callable(stans) and stans is not signal.default_int_handler:
        stans(number, frame)
    else:
        sys.exit(128 + number)


def prepare_process() -> None:
    """Before any numerical library is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a pool of threads that would go unused
    for name in ("stdout", "stderr"):  # None, if the shell has closed it
        setattr(sys, name, getattr(sys, name) or io.StringIO())
    signal.signal(signal.SIGTERM, _terminate)
    gc.set_threshold(1_000_000)  # modules are many objects, and no garbage
    atexit.register(gc.freeze)  # nor need they be searched for cycles on the way out


def defer_numpy_extras() -> None:
    """SciPy copies every name of NumPy's, which would load its Fortran and testing tools."""
    import numpy

    for name in ("f2py", "testing"):
        spec = None if name in vars(numpy) else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)  # this only arms it, for its first use
            setattr(numpy, name, module)
