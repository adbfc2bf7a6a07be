"""Making Ctrl-C stop a command."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def stopping_on_ctrl_c() -> Iterator[None]:
    """End in KeyboardInterrupt, though a library swallows it or turns it into another error.

    Both happen while Numba compiles, and while an extension module loads.
    """
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    pressed, ended, report = threading.Event(), threading.Event(), sys.unraisablehook

    def interrupt(*_: object) -> None:
        if not ended.is_set():
            pressed.set()
            raise KeyboardInterrupt

    def press_again() -> None:
        if not ended.is_set():
            _thread.interrupt_main()

    def repeat(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, press_again).start()
        elif not pressed.is_set():
            report(lost)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = repeat
    try:
        yield
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        ended.set()
        sys.unraisablehook = report
        signal.signal(signal.SIGINT, signal.default_int_handler)
