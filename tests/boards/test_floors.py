"""Floors on real MicroPython: their code loads on demand, and gives CPython's bytes."""

import pytest

from slatnet._boards import hil, hil_script
from slatnet._boards.console import Console
from slatnet._boards.flash import flash
from slatnet._boards.flash_request import FlashRequest
from slatnet._boards.rig_answers import fixes
from slatnet._boards.virtual32 import Virtual32
from slatnet._model.records import Node
from slatnet._model.settings_files import load_options
from support.boards import QUICK, needs_virtual32


@pytest.fixture
def script(monkeypatch):
    """A short run among motes on two floors, with a tag on the upper."""
    plain = hil_script._scene("slat", 1, 18, 6)
    nodes = [
        mote.model_copy(update={"floor": "ab"[k % 2], "z": 3.0 * (k % 2)})
        for k, mote in enumerate(plain.nodes)
    ]
    radio = plain.radio.model_copy(update={"tag_floor_dbm": None, "link_floor_dbm": None})
    monkeypatch.setattr(
        hil_script, "_scene", lambda *_: plain.model_copy(update={"nodes": nodes, "radio": radio})
    )
    monkeypatch.setattr("slatnet._emulator.world._storey", lambda at: 1.0)
    return hil_script.record("slat", slots=18)


@needs_virtual32
def test_a_mote_finds_the_floor_bit_for_bit(script):
    assert [fix.floor for turn in script.turns for fix in fixes(turn.answers)][-1] == 1
    nodes = [Node("a", 0, 0, 1, floor="down"), Node("b", 4, 0, 4, floor="up")]
    with Virtual32() as board:
        flash(board.port, FlashRequest(nodes, "b", load_options(None, QUICK)), lambda _: None)
        with Console(board.port) as console:
            console.reset()
            assert hil.play(console, script).first_difference is None
