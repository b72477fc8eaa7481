"""The files that go on a board: what one mote needs, linked and cross-compiled."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from slatcore.filters import MODULES
from slatnet._toolchain.linker import link
from slatnet._toolchain.micropython import cross_compile, source_roots, sources

PACKAGES = ("slatcore", "slatmote")
MANIFEST = "slatmote/installed.json"
_APART = {
    **dict.fromkeys(("app", "adverts", "battery", "heap", "radios", "sieve", "storage"), "board.app"),
    **dict.fromkeys(("rig", "selftest"), "board.selftest"),
}
_ON_DEMAND = {
    f"slatcore.filters.slat.{name}": f"slatmote.{name}"
    for name in ("radio_map", "floors", "outline", "mirror")
}
_ON_DEMAND["slatmote.node.logbook"] = "slatmote.logbook"
_MADE_ONCE = (
    *("App", "Storage", "Uart", "Mote", "Agenda", "Counters", "Courier", "Neighbours", "SavedState"),
    *("Route", "ReplayGuard", "Links", "Place", "Survey", "Slat", "Member"),
)


def data_path(name: str) -> Path:
    """`boards` or `main.py`: the checkout's own, or else the copy that the wheel carries."""
    firmware = source_roots()["slatmote"].parent
    if firmware.name == "firmware" and (firmware / "main.py").is_file():
        return firmware / name if name == "main.py" else firmware.parent / name
    return Path(__file__).parents[1] / "_data" / name


def programs(filter_name: str, drivers: Iterable[str]) -> dict[str, str]:
    """Linked source, by path without the suffix. A driver stands apart: the radio must start first."""
    linked = (
        _mote(MODULES[filter_name])
        | _alone("slatmote.board.boot.run")
        | _alone("slatmote.board.tag.advertise")
    )
    for name in drivers:
        linked |= _alone(f"slatmote.board.radios.{name}.Driver")
    return {module.replace(".", "/"): source for module, source in linked.items()}


def library(filter_name: str, drivers: Iterable[str], arch: str | None) -> dict[str, bytes]:
    """Each file by its path under the board's lib folder. The manifest comes last."""
    files = {
        f"{path}.mpy": cross_compile(source, f"{path}.linked.py", arch)
        for path, source in programs(filter_name, drivers).items()
    }
    digests = {path: digest(data) for path, data in files.items()}
    return files | {MANIFEST: compact({"format": 1, "filter": filter_name, "arch": arch, "files": digests})}


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def compact(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


@cache
def _alone(export: str) -> dict[str, str]:
    return link(sources(), [export], lambda _: export.rpartition(".")[0])


@cache
def _mote(filter_module: str) -> dict[str, str]:
    exports = ["slatmote.board.app.App", "slatmote.board.selftest.serve"]
    return link(
        sources(), exports, _place, [f"slatcore.filters.{filter_module}"], _MADE_ONCE, _ON_DEMAND.values()
    )


def _place(module: str) -> str:
    """Loading a file leaves small holes in the heap, which the next one fills. So four beat one."""
    package, _, name, *_ = *module.split("."), "", ""
    part = "core" if package == "slatcore" else _APART.get(name, "mote")
    return _ON_DEMAND.get(module, f"slatmote.{part}")
