"""Calling SCS so that it prints nothing and loses no Ctrl-C.

While any of its calls runs, SCS replaces the handler of SIGINT by one that sets a flag. It reads that flag only every
25 iterations, and clears it when it next starts. So the flag is read here, and passed on to the program's own handler.
"""

import _thread
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import scs  # noqa: F401  (it publishes the flag)

_INTERRUPTED = -5
_STATE = "scs_interrupt_state_v1"  # the name fixes the layout, which begins with the flag on every platform


def _interrupt_flag() -> ctypes.c_int:
    """SCS's own, or a stand-in if a later release keeps it elsewhere."""
    if (capsule := getattr(sys.modules.get("_scs_interrupt_registry"), _STATE, None)) is None:
        return ctypes.c_int()
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return ctypes.c_int.from_address(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, _STATE.encode()))


_flag, _lock = _interrupt_flag(), threading.Lock()
_heard = ctypes.c_int()  # a copy of the flag that SCS cannot clear
_inside: set[int] = set()  # the threads that are in SCS
_entered: set[int] = set()  # those, and the ones that have yet to read the flag


class _Muted:
    """Stands in for sys.stdout, to which SCS reports failures even when it is not verbose."""

    def __init__(self, stream: Any) -> None:
        self.stream_for_others = stream

    def write(self, text: str) -> int:
        muted = threading.get_ident() in _inside or self.stream_for_others is None
        return len(text) if muted else self.stream_for_others.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream_for_others, name)


def _enter(me: int) -> None:
    while True:
        with _lock:
            if not _entered:
                _flag.value = _heard.value = 0  # they may be left over from somebody else's use of SCS
                sys.stdout = sys.stdout if isinstance(sys.stdout, _Muted) else _Muted(sys.stdout)
            if not (_flag.value or _heard.value):
                _entered.add(me)
                return
        time.sleep(1e-3)  # starting now could clear the flag, which the last thread to leave will pass on


def _leave(me: int) -> None:
    with _lock:
        _heard.value |= _flag.value
        _entered.discard(me)
        if _entered:
            return
        if isinstance(sys.stdout, _Muted):
            sys.stdout = sys.stdout.stream_for_others
        heard, _flag.value, _heard.value = _heard.value, 0, 0
    if heard and signal.getsignal(signal.SIGINT) is signal.SIG_DFL:
        signal.raise_signal(signal.SIGINT)
    elif heard:
        _thread.interrupt_main()


def politely(call: Callable[[], Any]) -> Any:
    """Make one call to SCS."""
    me = threading.get_ident()
    try:
        _enter(me)
        _inside.add(me)
        return call()
    finally:
        try:
            _inside.discard(me)
            _leave(me)
        except BaseException:  # a signal's handler may raise at any point, and others must not wait for this thread
            _leave(me)
            raise


def finished(live: Any) -> dict[str, Any]:
    """The result of a solve. It starts again after a Ctrl-C that the program chooses to live with."""

    def solve() -> dict[str, Any]:
        result = live.solve()
        if result["info"]["status_val"] == _INTERRUPTED:
            _heard.value = signal.SIGINT
        return result

    while (result := politely(solve))["info"]["status_val"] == _INTERRUPTED:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # the main thread is waiting for this one
            raise KeyboardInterrupt
    return result
