"""The conditions under which the design's linear algebra runs."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_pools = cache(ThreadpoolController)


def quietly(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run on one thread, and without warnings of the overflow that unstable trial gains cause.

    More threads slow small products down, and make the last bits depend on the number of cores.
    """

    @wraps(work)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
            return work(*args, **kwargs)

    return wrapped
