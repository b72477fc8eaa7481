"""Ctrl-C on the virtual board, which must be as harmless as on a real one."""

from pathlib import Path

import pytest

from slatnet._boards.console import Console
from slatnet._boards.virtual import VirtualBoard
from support.boards import needs_micropython

pytestmark = needs_micropython

# Each spends most of its time under one of the interpreter's locks, where an interrupt does harm.
COLLECTS = "gc.collect()"
INTERNS = "hasattr(gc, name)"
LOOP = """
import gc, time
name = "".join(["long"] * 60)
print("running")
while True:
    for _ in range(200):
        {work}
    {rest}
"""


def start(console, code):
    """Until code runs, Ctrl-C is only a character."""
    console.start(code)
    assert console.port.read_until(b"running").endswith(b"running")


@pytest.mark.skipif(not Path("/proc/self/syscall").exists(), reason="this kernel hides system calls")
def test_an_interrupt_waits_until_no_lock_is_held(monkeypatch):
    monkeypatch.setattr("slatnet._boards.interrupt.BUSY_S", 60)
    with VirtualBoard() as board, Console(board.port) as console:
        console.run("survivor = 7")
        for _ in range(20):
            start(console, LOOP.format(work=COLLECTS, rest="time.sleep_ms(3)"))
            console.interrupt()
            assert console.run("print(survivor)").strip() == "7"


def test_code_that_never_rests_is_interrupted_too():
    with VirtualBoard() as board, Console(board.port) as console:
        start(console, "survivor = 7\nprint('running')\nwhile True: pass")
        console.interrupt()
        assert console.run("print(survivor)").strip() == "7"


def test_a_board_that_an_interrupt_has_deadlocked_resets():
    with VirtualBoard() as board, Console(board.port) as console:
        for _ in range(3):
            start(console, LOOP.format(work=INTERNS, rest="pass"))
            console.port.write(b"\x03needs_the_lock = 1\x04")
            console.port.timeout = 2  # it may be deadlocked before it can say so
            console.port.read_until(b"KeyboardInterrupt")
            console.reset()
            assert console.run("print(6 * 7)").strip() == "42"
