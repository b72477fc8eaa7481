"""Finding the recordings in a folder, and which of them are of one site."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from scoreboard.tables import Tables
from slatnet._files.input.nodes import read_nodes
from slatnet._files.input.packing import SUFFIXES
from slatnet._model.errors import InputError
from slatnet._model.records import Node

# Of the public recordings. The number of motes tells them from somebody else's hall or flat.
_TAG_HEIGHTS_M = {("hall", 12): 1.82, ("flat", 6): 1.3}
_TO_THE_WALLS = "edge-"


@dataclass(frozen=True)
class Site:
    name: str
    recordings: dict[str, Tables]
    tag_height_m: float | None


def find_sites(folder: Path) -> list[Site]:
    """`folder` is a recording or holds some. A site's have the same motes, and names that start alike."""
    groups: dict[tuple[str, frozenset[Node]], dict[str, Tables]] = {}
    for path in _recordings(folder):
        name, tables = path.resolve().name if path == folder else path.name, _tables(path)
        groups.setdefault((_words(name)[0], frozenset(read_nodes(tables.nodes))), {})[name] = tables
    names = [_shared_name(list(recordings)) for recordings in groups.values()]
    sites = []
    for name, ((word, nodes), recordings) in zip(names, groups.items(), strict=True):
        unique = name if names.count(name) == 1 else "+".join(recordings)
        sites.append(Site(unique, recordings, _TAG_HEIGHTS_M.get((word, len(nodes)))))
    return sorted(sites, key=lambda site: site.name)


def _recordings(folder: Path) -> list[Path]:
    try:
        if _is_recording(folder):
            return [folder]
        found = sorted(path for path in folder.iterdir() if path.is_dir() and _is_recording(path))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
    if not found:
        raise InputError(f"{folder}: no nodes.csv and log.csv are in this folder, or in those that it holds")
    return found


def _is_recording(folder: Path) -> bool:
    return bool(_file(folder, "log.csv"))


def _tables(folder: Path) -> Tables:
    nodes, log, truth, rooms = (_file(folder, f"{name}.csv") for name in ("nodes", "log", "truth", "rooms"))
    zones = _file(folder, "zones.toml")
    if not nodes:
        raise InputError(f"{folder}: there is a log, but no nodes.csv")
    if rooms and not zones:
        raise InputError(f"{folder}: rooms.csv needs a zones.toml, to say where the rooms are")
    return Tables(nodes, log, truth, rooms, zones)


def _file(folder: Path, name: str) -> Path | None:
    """It may be compressed."""
    return next((path for suffix in ("", *SUFFIXES) if (path := folder / (name + suffix)).exists()), None)


def _words(name: str) -> list[str]:
    return name.removeprefix(_TO_THE_WALLS).split("-")


def _shared_name(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    shared = takewhile(lambda words: len(set(words)) == 1, zip(*map(_words, names), strict=False))
    return "-".join(words[0] for words in shared)
