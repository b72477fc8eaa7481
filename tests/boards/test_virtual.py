"""Ctrl-C on the virtual board, which must be as harmless as on a real one."""

import time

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
while True:
    for _ in range(200):
        {work}
    {rest}
"""


def test_an_interrupt_waits_until_no_lock_is_held(monkeypatch):
    monkeypatch.setattr("slatnet._boards.interrupt.BUSY_S", 60)
    with VirtualBoard() as board, Console(board.port) as console:
        console.run("survivor = 7")
        for _ in range(20):
            console.start(LOOP.format(work=COLLECTS, rest="time.sleep_ms(3)"))
            time.sleep(0.02)
            console.interrupt()
            assert console.run("print(survivor)").strip() == "7"


def test_code_that_never_rests_is_interrupted_too():
    with VirtualBoard() as board, Console(board.port) as console:
        console.start("survivor = 7\nwhile True: pass")
        time.sleep(0.02)
        console.interrupt()
        assert console.run("print(survivor)").strip() == "7"


def test_a_board_that_an_interrupt_has_deadlocked_resets():
    with VirtualBoard() as board, Console(board.port) as console:
        for _ in range(3):
            console.start(LOOP.format(work=INTERNS, rest="pass"))
            time.sleep(0.02)
            console.port.write(b"\x03needs_the_lock = 1\x04")
            console.port.read_until(b"KeyboardInterrupt")
            time.sleep(0.05)
            console.reset(patience_s=30)
            assert console.run("print(6 * 7)").strip() == "42"
