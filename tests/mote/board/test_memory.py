"""What the mote costs on real MicroPython: it compiles for each processor, and its heap holds steady."""

import ast
import json
import struct
from collections import deque
from contextlib import closing
from functools import cache

import pytest

from slatcore.filters import MODULES
from slatcore.protocol import frames
from slatmote.board import adverts, rig
from slatmote.node.clock import TICKS_MASK, since
from slatnet._boards import hil_script, image, profiles
from slatnet._boards.console import Console
from slatnet._boards.virtual import VirtualBoard
from slatnet._toolchain import micropython
from support.boards import FAKES, install, needs_micropython
from support.ether import BLE, Ether

ARCHITECTURES = ["xtensawin", "rv32imc", "armv7emsp"]

# Plays a file of batches, each after its length, to the linked mote, with the heap locked inside kernels.
PLAYER = """
import gc, micropython, struct
from slatmote import core, mote
from slatmote.board import selftest
calls = {{}}
for name, count in {kernels}.items():
    calls[name] = 0
    arguments = ",".join("a%d" % n for n in range(count))
    scope = {{"kernel": getattr(core, name), "calls": calls, "m": micropython, "name": name}}
    exec(
        "def locked(%s):\\n calls[name] += 1\\n m.heap_lock()\\n" % arguments
        + " try: return kernel(%s)\\n finally: m.heap_unlock()" % arguments,
        scope,
    )
    for module in (core, mote):
        setattr(module, name, scope["locked"])
rig = selftest.Rig({settings!r}, {boot_ms})
with open({path!r}, "rb") as file:
    while length := file.read(2):
        if length != b"\\0\\0":
            rig.play(file.read(struct.unpack("<H", length)[0]))
        else:
            gc.collect()
            print(gc.mem_free())
print((rig.mote.counters.led, rig.mote.links.count, sum(count > 0 for count in calls.values())))
"""


def play(folder, known, batches, *, kernels, heap_kb):
    """The free heap at each empty batch; then slots as head, neighbours, and kernels that were called."""
    for path, data in image.library(known.settings["filter"], [], "x64").items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)
    (folder / "calls").write_bytes(b"".join(struct.pack("<H", len(batch)) + batch for batch in batches))
    code = PLAYER.format(
        kernels=kernels, settings=known.settings, boot_ms=known.boot_ms, path=str(folder / "calls")
    )
    done = micropython.run(code, heap_kb=heap_kb, path=[folder])
    assert done.returncode == 0, done.stdout[-500:] + done.stderr
    *free_bytes, totals = map(ast.literal_eval, done.stdout.splitlines())
    return free_bytes, *totals


def calls(batch):
    at = 0
    while at < len(batch):
        operation, length, now_ms, value = struct.unpack_from(rig.CALL, batch, at)
        at += rig.CALL_BYTES + length
        yield operation, now_ms, value, batch[at - length : at]


def later(opened, slots, codec):
    """A batch of the same calls, this many slots on. Their frames are given as messages."""
    moved = b""
    for operation, now_ms, value, old in opened:
        frame = old and codec.seal(old.kind, old.tag, old.slot + slots, old.phase, old.sender, old.body)
        moved += (
            struct.pack(rig.CALL, operation, len(frame), (now_ms + 1000 * slots) & TICKS_MASK, value) + frame
        )
    return moved


@cache
def crowded():
    return hil_script.record("slat", slots=120)


@pytest.mark.parametrize("arch", ARCHITECTURES)
def test_every_module_cross_compiles_alone_and_linked(arch):
    assert arch in {profile.arch for profile in profiles.built_in()}
    sources = micropython.lowered_sources() | {"main": image.data_path("main.py").read_text()}
    compiled = {name: micropython.cross_compile(source, name, arch) for name, source in sources.items()}
    assert all(data.startswith(b"M\6") for data in compiled.values())
    for name in MODULES:
        linked = image.library(name, profiles.TRANSPORTS, arch)["slatmote/core.mpy"]
        assert micropython.ARCHITECTURES[linked[2] >> 2 & 15] == arch


@needs_micropython
@pytest.mark.parametrize("name", MODULES)
def test_kernels_allocate_nothing(tmp_path, name):
    kernels = {
        node.name: len(node.args.args)
        for node in ast.parse(image.programs(name, [])["slatmote/core"]).body
        if isinstance(node, ast.FunctionDef) and node.decorator_list
    }
    known = hil_script.known_answers(name)
    batches = [batch for turn in known.turns for batch in turn.batches]
    _, led, _, called = play(tmp_path, known, batches, kernels=kernels, heap_kb=512)
    assert led and called > len(kernels) / 2


@needs_micropython
def test_free_heap_does_not_fall_over_10000_slots_in_104_kb(tmp_path):
    """After the survey, the same 40 slots of traffic come round again with new times and codes."""
    known = crowded()
    codec = frames.Codec(bytes.fromhex(known.settings["key"]))
    batches = [batch for turn in known.turns for batch in turn.batches]
    lap = [
        [(*call, frame and codec.open(frame)) for *call, frame in calls(batch)]
        for turn in known.turns[80:]
        for batch in turn.batches
    ]
    for slots in range(40, 10_000, 40):
        batches += [*(later(batch, slots, codec) for batch in lap), b""]
    free_bytes, led, neighbours, _ = play(tmp_path, known, batches, kernels={}, heap_kb=104)
    assert neighbours == 32 and led > 3000
    assert max(free_bytes[-25:]) >= max(free_bytes[:25]) - 256  # a stale pointer can pin an object or two


@needs_micropython
def test_main_py_with_a_driver_and_32_neighbours_runs_in_130_kb(tmp_path):
    """Besides those, the heap has room for the fake modules and file system, which a board has in ROM."""
    known = crowded()
    files, rom = tmp_path / "flash", tmp_path / "rom"
    install(files, driver="bluetooth")
    config = json.loads((files / "mote.json").read_text())
    (files / "mote.json").write_text(
        json.dumps(config | {"settings": known.settings, "patterns": ["61" * 7]})
    )
    rom.mkdir()
    for name in ("air", "bluetooth", "time"):
        (rom / f"{name}.mpy").write_bytes(
            micropython.cross_compile((FAKES / f"{name}.py").read_text(), name, None)
        )

    weigh = "import gc; gc.collect(); print(gc.mem_alloc())"
    with VirtualBoard(vendor=rom) as empty, Console(empty.port) as console:
        fakes_bytes = int(console.run(f"import bluetooth, time; {weigh}")) - int(
            micropython.run(weigh).stdout
        )
    fakes_kb = round(fakes_bytes / 1024)

    packets = deque()
    for operation, now_ms, reading, frame in calls(b"".join(b"".join(turn.batches) for turn in known.turns)):
        if operation in (rig.RECEIVE, rig.HEAR_TAG):
            address, advert = (bytes(6), adverts.wrap(frame)) if frame else (b"aaaaaa", b"")
            packets.append((since(now_ms, known.boot_ms), address, advert, (10 ** (reading / 5120 - 2), 0)))
    assert len({packet[2][10:12] for packet in packets if packet[2]}) == 32

    ether = Ether([(0, 0)])
    ether.add_source(
        BLE, 2, lambda time_s: packets and packets[0][0] <= 1000 * time_s and packets.popleft()[1:]
    )
    env = {"ETHER": ether.address, "ETHER_SEAT": "0"}
    with closing(ether), VirtualBoard(files, heap_kb=130 + fakes_kb, vendor=rom, env=env):
        ether.wait_for_board(0)
        ether.run(120)
        assert not (files / "error.txt").exists(), (files / "error.txt").read_text()
    assert sum(advert[4] >> 2 & 15 == frames.HANDOFF for _, _, advert in ether.sent) > 20
