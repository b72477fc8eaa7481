"""A radio map on real MicroPython: `flash` installs the mote's own part, and it gives CPython's bytes."""

import json

import pytest
import tomli_w
from click.testing import CliRunner

from slatnet._boards import hil, hil_script
from slatnet._boards.console import Console
from slatnet._boards.virtual import VirtualBoard
from slatnet._boards.virtual32 import Virtual32
from slatnet._cli import main
from slatnet._model.radio_map import RadioMap
from support import maps
from support.boards import QUICK, needs_micropython, needs_virtual32

BOARDS = [
    pytest.param(lambda: VirtualBoard(heap_kb=256), marks=needs_micropython, id="64-bit"),
    pytest.param(Virtual32, marks=needs_virtual32, id="32-bit"),
]


@pytest.fixture
def script(monkeypatch):
    """A short run in which every mote has a map."""
    plain = hil_script._scene("slat", 1, 18, 6)
    parts = {mote.id: maps.mote_map(k, (mote.x, mote.y), 0.7) for k, mote in enumerate(plain.nodes)}
    corner = {"west_m": plain.field_m / 2 - 12, "south_m": plain.field_m / 2 - 12}
    radio_map = RadioMap(
        share=0.5, motes={name: part.model_copy(update=corner) for name, part in parts.items()}
    )
    monkeypatch.setattr(hil_script, "_scene", lambda *_: plain.model_copy(update={"map": radio_map}))
    return hil_script.record("slat", slots=18)


@pytest.mark.parametrize("make_board", BOARDS)
def test_a_mote_is_given_its_own_part_and_runs_it_bit_for_bit(make_board, script, tmp_path):
    parts = {name: maps.mote_map(k, (4.0 * k, 0.0)) for k, name in enumerate("abc")}
    (tmp_path / "radio.toml").write_text(
        tomli_w.dumps({"map": RadioMap(share=0.5, motes=parts).model_dump(exclude_defaults=True)})
    )
    (tmp_path / "nodes.csv").write_text("id,x,y\na,0,0\nb,4,0\nc,8,9\n")
    files = ["--nodes", tmp_path / "nodes.csv", "--radio", tmp_path / "radio.toml"]
    with make_board() as board:
        arguments = ["flash", "--port", board.port, "--id", "b", "--set", *QUICK, *map(str, files)]
        arguments += ["--set", "params.slack_m=4"]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        assert "Radio map: 625 bytes" in result.output
        assert "the radio map has 'c' elsewhere" in result.output
        assert "Warning: params.slack_m no longer has any effect" in result.output
        with Console(board.port) as console:
            told = json.loads(console.read("mote.json"))["settings"]["shadow_map"]
            assert told["cells"] == maps.told([(0, 0), (4, 0)])["shadow_map"][1]["cells"]
            console.reset()
            assert script.settings["shadow_map"] and script.references_m
            assert hil.play(console, script).first_difference is None
