"""Installs a mote or a tag on a board.

main.py is the first file to go and the last to come back, so an interrupted flash leaves a
board that runs nothing. Files that are already right are skipped, so trying again is quick.
"""

import re
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

from slatmote.board import lines
from slatnet._boards import hil, hil_script, image, native, network_file, profiles, roster
from slatnet._boards.console import BoardError, Console, Facts
from slatnet._boards.flash_request import CONFIG_FILE, FlashRequest
from slatnet._boards.port import outlast_reset
from slatnet._boards.serial_link import Link, NoAnswer, Refused
from slatnet._model import tuning
from slatnet._model.errors import DeviceError
from slatnet._model.ids import listed, printable, quoted
from slatnet._toolchain.micropython import MPY_VERSION

OLDEST_MICROPYTHON = (1, 24)
START_S = 8.0
_NO_NATIVE_CODE = re.compile(r"\.mpy|^MemoryError")  # refused, or too large
_ROOM_KB = 27  # seven blocks: settings, roster, main.py, two states, error.txt, and one to rewrite any
_OUR_MAIN = b'"""slatnet\'s main.py'

Say = Callable[[str], None]


def flash(port: str, request: FlashRequest, say: Say, home: Path | None = None) -> None:
    """`home` is the folder of networks, if not the user's own."""
    home = home or network_file.folder()
    with Console(port) as console:
        facts = console.facts()
        if facts.version < OLDEST_MICROPYTHON or facts.mpy.version != MPY_VERSION:
            raise DeviceError(
                f"{port} runs MicroPython {facts.version} (.mpy version {facts.mpy.version}): install "
                f"1.24 or a later release with .mpy version {MPY_VERSION} from micropython.org/download"
            )
        profile = request.profile or profiles.detect(facts.machine)
        driver = profile.driver(request.transport, facts.modules)
        say(f"Board: {profile.title}, MicroPython {facts.version}, radio driver {driver}")

        with network_file.editing(home, request.network, request.nodes) as (path, net):
            new = not path.exists()
            request.enter(net)
        say(f"Network: {path.stem}" + (f", new. Its key is in {path}: keep that file" if new else ""))

        _clear_main(console, say)
        outcome = _install_checked(console, facts, request, profile, driver, say)
        if min(outcome.heap_free_bytes) < 1024 * profile.spare_kb:
            say(f"Warning: under {profile.spare_kb} KB is left for the radio. Try --set neighbours=16")
        console.write(CONFIG_FILE, image.compact(request.config(net, profile, driver)))
        if request.is_tag:
            console.remove(roster.FILE)
        else:
            _update(console, "", {roster.FILE: image.compact(request.roster(net).model_dump())}, roster.FILE)
        console.write("main.py", image.data_path("main.py").read_bytes())
        _start(console)

    shared = request.shared_digest(net)
    with network_file.editing(home, path.stem, request.nodes) as (_, net):
        if not request.is_tag:
            net.flashed[request.id] = shared
    _sum_up(request, profile, net, shared, say)


def _clear_main(console: Console, say: Say) -> None:
    if error := console.read("error.txt"):
        say(f"Its last error was {printable(error.decode(errors='replace').strip().rpartition(chr(10))[2])}")
    main = console.read("main.py")
    if main and not main.startswith(_OUR_MAIN):
        kept = next(name for n in count(1) if console.read(name := f"main.py.{n}") is None)
        console.rename("main.py", kept)
        say(f"The board's own main.py is kept as {kept}")
    console.remove("main.py")
    console.remove("error.txt")


def _install_checked(
    console: Console, facts: Facts, request: FlashRequest, profile: profiles.Profile, driver: str, say: Say
) -> hil.Outcome:
    """Install the library, as native code if that loads, and run the known-answer test."""
    known = hil_script.known_answers(request.options.filter)
    arch, excuse = facts.mpy.arch, None
    if request.bytecode:
        excuse = "as asked"
    elif obstacle := native.obstacle(facts, profile):
        excuse = f"because {obstacle}"
    while True:
        files = image.library(request.options.filter, [driver], None if excuse else arch)
        try:
            written = _update(console, facts.lib, files, *image.PACKAGES)
            if not excuse:
                console.require_room(_ROOM_KB)
            console.reset()
            outcome = _test(console, known, is_native=not excuse)
            break
        except BoardError as error:
            if excuse or not (error.is_full or _NO_NATIVE_CODE.search(error.cause)):
                raise
            excuse = f"because native code did not {'fit' if error.is_full else 'load'} ({error.cause})"
            console.reset()
    kind = f"bytecode, which is much slower, {excuse}" if excuse else f"native {arch} code"
    say(f"Installed {request.options.filter}: {len(files)} files, {written} changed. The kernels are {kind}")
    if outcome.first_difference is not None:
        advice = "check the board for stray copies of slatcore" if excuse else "try --bytecode"
        raise DeviceError(f"the known-answer test failed, so the board is left idle: {advice}")
    say(
        f"Known-answer test passed: slowest slot {max(outcome.slot_ms):.0f} ms, "
        f"{min(outcome.heap_free_bytes) // 1024} KB of heap free"
    )
    if max(outcome.slot_ms) > 400 * request.options.slot_s:
        say("Warning: that is too slow for this length of slot. Flash every mote with a longer --set slot_s=")
    return outcome


def _test(console: Console, known: hil_script.Script, is_native: bool) -> hil.Outcome:
    try:
        return hil.play(console, known)
    except DeviceError as error:
        if is_native and not isinstance(error, BoardError):
            raise DeviceError(f"{error}. If native code is crashing it, --bytecode will work") from error
        raise


def _update(console: Console, root: str, files: dict[str, bytes], *paths: str) -> int:
    """Make `paths` hold these files and no others. Returns how many had to be written."""
    wanted = {path: image.digest(data) for path, data in files.items()}
    found = console.digests(root, *paths)
    for path in found:  # strays, such as a .py that would hide its .mpy, and old versions, to make room
        if found[path] != wanted.get(path):
            console.remove(root + path)
    changed = [path for path in files if found.get(path) != wanted[path]]
    for path in changed:
        console.write(root + path, files[path])
    if changed and console.digests(root, *paths) != wanted:
        raise DeviceError(f"files changed on their way to {console.name}: try again, with another cable")
    return len(changed)


def _start(console: Console) -> None:
    console.run_main()
    link = Link(console.port, console.name)
    if not outlast_reset(console.port, lambda: _has_started(link)):
        remark = link.remark()
        advice = f"watch it boot with mpremote connect {console.name} repl"
        if "MemoryError" in (remark or ""):  # the known-answer test ran without the radio's share
            advice = "flash it with --set neighbours=16, or with --bytecode"
        raise DeviceError(
            f"the firmware is installed but did not start ({remark or 'it said nothing'}): {advice}"
        )


def _has_started(link: Link) -> bool:
    """What it says on starting is lost if the port is away, so it is also asked for something meaningless."""
    deadline_s = time.monotonic() + START_S
    while time.monotonic() < deadline_s:
        remark = link.remark() or ""
        if remark.startswith(("mote ", "tag ", "restarting ")):
            return not remark.startswith("restarting ")
        try:
            link.ask(lines.ROSTER, b"", 0.25)
        except Refused:
            return True
        except NoAnswer:
            pass
    return False


def _sum_up(
    request: FlashRequest, profile: profiles.Profile, net: network_file.Network, shared: str, say: Say
) -> None:
    if request.is_tag:
        say(f"Tag {quoted(request.id)} is running")
    else:
        say(f"Mote {quoted(request.id)} is running, and listens for {listed(net.tag_names())}")
        if (radio_map := request.options.map) and request.options.filter == "slat":
            part = radio_map.fitting(request.nodes).get(request.id)
            say(f"Radio map: {part.cells():,} bytes" if part else "Radio map: none for this mote")
            for misfit in radio_map.misfits(request.nodes):
                say(f"Warning: {misfit}")
        for note in tuning.notes(request.options):
            say(f"Warning: {note}")
        if profile.current and request.battery_mah:
            mean_ma = profile.current.idle_mote_ma(
                request.transport, request.options.doze_slots, request.options.slot_s
            )
            hours = request.battery_mah / mean_ma
            say(f"Battery life, estimated for the bare chip: {hours:.0f} h on {request.battery_mah} mAh")
    if others := [node.id for node in request.nodes if net.flashed.get(node.id, shared) != shared]:
        say(f"Flashed with other settings, tags or frames, so flash them again: {listed(others)}")
    if waiting := [node.id for node in request.nodes if node.id not in net.flashed]:
        say(f"Still to flash: {listed(waiting)}")
