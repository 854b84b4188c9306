"""How Clarabel and SCS report that they broke down or were interrupted."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator

SCS_INTERRUPTED = -5


def is_panic(error: BaseException) -> bool:
    """Whether this is Rust's exception, which cannot be imported."""
    return type(error).__name__ == "PanicException"


@contextlib.contextmanager
def without_panic_message() -> Iterator[None]:
    """Hold standard error back, and drop it after a panic, whose backtrace Rust writes there."""
    with contextlib.ExitStack() as stack:
        try:
            stack.callback(os.close, original := os.dup(2))
            held = stack.enter_context(tempfile.TemporaryFile(buffering=0))
        except OSError:  # there is no standard error, or no room to hold it
            held = None
        # Threads share the descriptor, so only one may move it.
        if held is None or threading.current_thread() is not threading.main_thread():
            yield
            return
        try:
            os.dup2(held.fileno(), 2)
            yield
        except BaseException as error:
            if is_panic(error):
                held.truncate(0)
            raise
        finally:
            os.dup2(original, 2)
            held.seek(0)
            if text := held.read():
                with contextlib.suppress(OSError):
                    os.write(2, text)
