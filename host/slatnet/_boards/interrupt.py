"""Ctrl-C for MicroPython's unix port, as harmless as it is on a board.

A board raises KeyboardInterrupt between two bytecodes. The unix port jumps straight out of
its signal handler (MICROPY_ASYNC_KBD_INTR in ports/unix/unix_mphal.c), and can leave the
heap or the table of names locked for good. So the signal is kept back until the interpreter
rests in a system call, where it holds no lock.
"""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

BUSY_S = 0.2  # of the interpreter's own CPU time: code that never rests is interrupted anyway


def interrupt(pid: int) -> bool:
    """Raise KeyboardInterrupt in this child process. False if it is running no code."""
    give_up_s = _cpu_s(pid) + BUSY_S
    while _is_running_code(pid):
        resting_at, overdue = _resting_at(pid), _cpu_s(pid) > give_up_s
        if resting_at or overdue:
            os.kill(pid, signal.SIGSTOP)  # or it could move on between the look and the signal
            try:
                os.waitid(os.P_PID, pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
                if _is_running_code(pid) and (overdue or resting_at in _proc(pid, "syscall").split()):
                    os.kill(pid, signal.SIGINT)
                    return True
            finally:
                os.kill(pid, signal.SIGCONT)
        time.sleep(0.001)
    return False


def is_deadlocked(pid: int) -> bool:
    """Whether its only thread waits for a lock, as it can after busy code was interrupted."""
    return _status(pid, "Threads") == "1" and "futex" in _proc(pid, "wchan")


def _resting_at(pid: int) -> str:
    """The stack pointer, if it is blocked in a system call (proc_pid_syscall(5))."""
    words = _proc(pid, "syscall").split()
    return words[-2] if len(words) > 3 else ""


def _is_running_code(pid: int) -> bool:
    """MicroPython catches SIGINT only then."""
    caught = int(_status(pid, "SigCgt"), 16) >> (signal.SIGINT - 1) & 1
    return bool(caught) and _status(pid, "State") != "Z"


def _cpu_s(pid: int) -> float:
    """Where the kernel hides system calls no rest can be seen, so the wall clock counts instead."""
    if not _proc(pid, "syscall"):
        return time.monotonic()
    user, system = _proc(pid, "stat").rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _status(pid: int, field: str) -> str:
    return _proc(pid, "status").partition(f"\n{field}:")[2].split()[0]


def _proc(pid: int, name: str) -> str:
    with suppress(OSError):
        return Path(f"/proc/{pid}/{name}").read_text()
    return ""
