"""Keeps Ctrl-C a `KeyboardInterrupt` when it lands in a compiled kernel.

Numba runs Python code to return an array, and does not expect that to raise. In a kernel's first
call it can then return a tuple with a hole, which crashes Python. Later it raises `SystemError`.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends. This is too slow for every call of a kernel."""
    usual, held = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(*held[0])


def first_cause(error: BaseException) -> BaseException:
    """Return the exception that one or more `SystemError`s wrap."""
    while isinstance(error, SystemError) and error.__cause__ is not None:
        error = error.__cause__
    return error
