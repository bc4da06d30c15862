"""autograd, made safe under threads.

It counts the depth of its traces in one global, so two threads that trace at once confuse each other's
derivatives. Everything that starts a trace therefore holds one lock.
"""

from __future__ import annotations

import threading
from collections.abc import Callable

import autograd

from . import Number

TRACING = threading.RLock()


def elementwise_grad(function: Callable[..., Number]) -> Callable[..., Number]:
    """Return the derivative of an elementwise function in its first argument."""

    def derivative(*arguments: Number) -> Number:
        with TRACING:
            return autograd.elementwise_grad(function)(*arguments)

    return derivative
