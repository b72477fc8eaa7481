"""The files that go on a board: the modules that one mote needs, cross-compiled."""

import ast
import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from slatcore.filters import MODULES
from slatnet._boards.micropython import cross_compile, source_roots

MANIFEST = "slatmote/installed.json"


def data_path(name: str) -> Path:
    """`boards` or `main.py`: the checkout's own, or else the copy that the wheel carries."""
    firmware = source_roots()["slatmote"].parent
    if firmware.name == "firmware" and (firmware / "main.py").is_file():
        return firmware / name if name == "main.py" else firmware.parent / name
    return Path(__file__).parents[1] / "_data" / name


def sources() -> dict[str, Path]:
    """Every module that can run on a mote, by its dotted name."""
    found = {}
    for root in source_roots().values():
        for path in sorted(root.rglob("*.py")):
            found[".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")] = (
                path
            )
    return found


def needed(filters: Iterable[str], drivers: Iterable[str]) -> list[str]:
    """The modules that main.py and the self-test import, with these filters and drivers."""
    known = sources()
    waiting = ["slatmote.boot", "slatmote.selftest"]
    waiting += [f"slatcore.filters.{MODULES[name]}" for name in filters]
    waiting += [f"slatmote.radios.{name}" for name in drivers]
    found: set[str] = set()
    while waiting:
        name = waiting.pop()
        if name in known and name not in found:
            found.add(name)
            waiting += [name.rpartition(".")[0], *_imports(ast.parse(known[name].read_bytes()))]
    return sorted(found)


def library(modules: Iterable[str], arch: str | None) -> dict[str, bytes]:
    """Each file by its path under the board's lib folder. The manifest comes last."""
    known = sources()
    files = {}
    for name in modules:
        stem = name.replace(".", "/") + ("/__init__" if known[name].name == "__init__.py" else "")
        files[f"{stem}.mpy"] = cross_compile(known[name].read_text(encoding="utf-8"), f"{stem}.py", arch)
    manifest = {"format": 1, "arch": arch, "files": {path: digest(data) for path, data in files.items()}}
    return files | {MANIFEST: compact(manifest)}


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def compact(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _imports(node: ast.AST) -> Iterator[str]:
    """Every name imported at run time that could be a module."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module or ""
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        for child in node.orelse:
            yield from _imports(child)
    else:
        for inner in ast.iter_child_nodes(node):
            yield from _imports(inner)
