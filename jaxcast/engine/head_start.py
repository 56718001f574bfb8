"""Use a second core while a command waits for its first kernel to compile."""

import copy
import threading
from contextlib import suppress
from importlib import import_module

import numpy as np

from jaxcast.engine import kernels, process
from jaxcast.engine.models import Models
from jaxcast.engine.prediction import each_past
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet


def get_head_start(series: SeriesSet, models: Models, runtime: Runtime) -> None:
    """Load SciPy, and compile the kernel that is likely to forecast these unfitted models."""
    if not process.does_one_job or kernels.compiled or runtime.workers == 1 or not len(models):
        return
    quiet = copy.copy(runtime)
    quiet.progress = False
    first = models.take(np.zeros(1, int))

    def work() -> None:
        kernels.is_compiling.wait()  # until then, the search's tracing needs the interpreter
        import_module("scipy.fft")
        if kernels.compiled:  # it came from the cache, and a wrong guess would only cost time
            return
        with suppress(Exception):  # the forecast itself reports whatever is wrong
            each_past(series, first, lambda *_: None, quiet)

    threading.Thread(target=work, name="jaxcast-head-start", daemon=True).start()
