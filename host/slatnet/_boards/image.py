"""The files that go on a board: what one mote needs, linked and cross-compiled."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from slatcore.filters import MODULES
from slatnet._boards.linker import link
from slatnet._boards.micropython import cross_compile, source_roots

PACKAGES = ("slatcore", "slatmote")
MANIFEST = "slatmote/installed.json"


def data_path(name: str) -> Path:
    """`boards` or `main.py`: the checkout's own, or else the copy that the wheel carries."""
    firmware = source_roots()["slatmote"].parent
    if firmware.name == "firmware" and (firmware / "main.py").is_file():
        return firmware / name if name == "main.py" else firmware.parent / name
    return Path(__file__).parents[1] / "_data" / name


def sources() -> dict[str, str]:
    """The text of every module that can run on a mote, by its dotted name."""
    found = {}
    for root in source_roots().values():
        for path in sorted(root.rglob("*.py")):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            found[name.removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    return found


def programs(filter_name: str, drivers: Iterable[str]) -> dict[str, str]:
    """Linked source, by path without the suffix. A driver stands apart: the radio must start first."""
    linked = {f"slatmote/radios/{name}": _linked((f"slatmote.radios.{name}.Driver",)) for name in drivers}
    return linked | {
        "slatmote/boot": _linked(("slatmote.boot.run",)),
        "slatmote/app": _linked(
            ("slatmote.app.App", "slatmote.selftest.serve"), (f"slatcore.filters.{MODULES[filter_name]}",)
        ),
    }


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
def _linked(exports: tuple[str, ...], plugins: tuple[str, ...] = ()) -> str:
    return link(sources(), exports, plugins)
