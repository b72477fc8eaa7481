"""Loading scenarios and radio files, with `--set` on top, and saying plainly what is wrong with them."""

import difflib
import os
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module, resources
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from slatcore import filters
from slatnet._model import tuning
from slatnet._model.constants import BASELINE_PARAMS, SYMBOL_CHANNEL, TURNING_MOTION
from slatnet._model.errors import InputError
from slatnet._model.schema import FITTED_KEYS, Options, Scenario

_Model = TypeVar("_Model", bound=Options)
_BUILT_IN = resources.files("slatnet._model") / "scenarios"
_LONGEST_ENTRY_LINES = 20
_MAX_BYTES = 4 << 20
_WORLD_CONSTANTS = {"motion_params": TURNING_MOTION, "channel": SYMBOL_CHANNEL}


def built_in_scenarios() -> list[str]:
    return sorted(
        file.name.removesuffix(".toml") for file in _BUILT_IN.iterdir() if file.name.endswith(".toml")
    )


def load_scenario(
    name_or_path: str | Path, overrides: Sequence[str] = (), filter_name: str | None = None
) -> Scenario:
    name = str(name_or_path)
    if name in built_in_scenarios():
        text = (_BUILT_IN / f"{name}.toml").read_text(encoding="utf-8")
    elif os.path.lexists(name):
        text = _read(Path(name))
    else:
        raise InputError(f"{name}: no such file, nor a built-in scenario ({', '.join(built_in_scenarios())})")
    return _validate(Scenario, name, text, overrides, filter_name)


def load_options(
    radio_file: str | Path | None, overrides: Sequence[str] = (), filter_name: str | None = None
) -> Options:
    text = "" if radio_file is None else _read(Path(radio_file))
    return options_from(text, str(radio_file), overrides, filter_name)


def options_from(text: str, source: str, overrides: Sequence[str], filter_name: str | None) -> Options:
    return _validate(Options, source, text, overrides, filter_name)


def toml_fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    """With the line on which the broken entry starts: a bracket left open is noticed further down."""
    lines = text.split("\n")
    noticed = int(found[1]) if (found := re.search(r"at line (\d+)", str(error))) else len(lines)
    for line in range(noticed, max(noticed - _LONGEST_ENTRY_LINES, 0), -1):
        with suppress(tomllib.TOMLDecodeError):
            tomllib.loads("\n".join([*lines[: line - 1], ""]))
            return f"line {line}: not valid TOML: {error}"
    return f"line {noticed}: not valid TOML: {error}"


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{path}: larger than {_MAX_BYTES >> 20} MB, so not a settings file")
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return unicodedata.normalize("NFC", text)  # as ids are everywhere


def _validate(
    model: type[_Model], source: str, text: str, overrides: Sequence[str], filter_name: str | None
) -> _Model:
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}, {toml_fault(text, error)}") from None
    radio = values.get("radio")
    if isinstance(fit := values.pop("fit", None), dict) and isinstance(radio, dict):  # `calibrate` wrote it
        radio.setdefault("fitted", _fitted_by_release(radio, values.get("params"), fit))

    given = {_override(values, override): f"--set {override}" for override in overrides}
    if isinstance(radio, dict) and isinstance(radio.get("fitted"), list) and "radio.fitted" not in given:
        radio["fitted"] = [key for key in radio["fitted"] if f"radio.{key}" not in given]
    if filter_name is not None:
        values["filter"] = filter_name
        given["filter"] = f"--filter {filter_name}"
    try:
        loaded = model.model_validate(values)
    except ValidationError as errors:
        first = errors.errors()[0]
        path = [str(part) for part in first["loc"]]
        raise InputError(f"{_where(path, given, source, text)}: {_cause(model, path, first)}") from None
    for table in ("params", *_WORLD_CONSTANTS):
        for name in getattr(loaded, table, ()):
            if name not in (known := _constant_names(table)):
                hint = _suggest(f"{table}.{name}", [f"{table}.{other}" for other in sorted(known)])
                raise InputError(
                    f"{_where([table, name], given, source, text)}: unknown key '{table}.{name}'{hint}"
                )
    if isinstance(loaded, Scenario) and "motes" in given and "nodes" not in given:
        listed = len(loaded.nodes)
        if listed not in (0, loaded.motes):
            raise InputError(
                f"{given['motes']}: {source} places its {listed} motes itself; change its nodes, "
                "or add --set 'nodes=[]'"
            )
    if isinstance(loaded, Scenario) and (conflict := next(loaded.conflicts(), None)):
        key, cause = conflict
        raise InputError(f"{_where(key.split('.'), given, source, text)}: {key}: {cause}")
    return loaded


def _constant_names(table: str) -> set[str]:
    """For `params`, those of every filter, so that one scenario can be run with any."""
    if table in _WORLD_CONSTANTS:
        return set(_WORLD_CONSTANTS[table])
    modules = [import_module(f"slatcore.filters.{name}") for name in filters.MODULES.values()]
    return {name for module in modules for name in getattr(module, "PARAMS", ())}.union(
        BASELINE_PARAMS, tuning.RANGES, tuning.RETIRED
    )


def _fitted_by_release(radio: dict[str, Any], params: Any, fit: dict[str, Any]) -> list[str]:
    """Release 0.1.0 wrote no `radio.fitted`. Two signs show that a tag's level in its file is the user's.

    One that was given to `calibrate` came with a lean of 0.01, and one that was typed over the fitted
    level no longer agrees with the [fit] table.
    """
    users = isinstance(params, dict) and params.get("lean") == 0.01
    with suppress(AttributeError, KeyError, TypeError, ValueError):  # the schema will say what is wrong
        found_dbm = fit["tag_levels_dbm"].values()
        users |= not min(found_dbm) - 0.02 <= radio["tag_p0_dbm"] <= max(found_dbm) + 0.02
    return [key for key in FITTED_KEYS if key in radio and not (users and key == "tag_p0_dbm")]


def _where(path: list[str], given: dict[str, str], source: str, text: str) -> str:
    key = ".".join(path)
    for name, flag in given.items():
        if f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}."):
            return flag
    return _locate(source, text, path)


def _cause(model: type[BaseModel], path: list[str], error: ErrorDetails) -> str:
    key = ".".join(path)
    if error["type"] == "extra_forbidden":
        if model is Options and key in Scenario.model_fields:
            return f"{key!r} is only for emulation: here the motes and what they hear are given"
        if key == "seed" and model is Scenario:
            return "unknown key 'seed'; use --seed, or --seeds in a sweep"
        return f"unknown key {key!r}{_suggest(key, _keys(model))}"
    if key == "format":
        return f"format {error['input']!r} is not one that this version of slatnet reads"
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    value = "" if isinstance(error["input"], dict | list) else f" = {error['input']!r}"
    return f"{key}{value}: {cause[0].lower()}{cause[1:]}"


def _override(values: dict[str, Any], override: str) -> str:
    """Apply one KEY=VALUE, the value being TOML or else plain text, and return the key."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {override}: write it as KEY=VALUE")
    *tables, name = key.split(".", 2)
    for table in tables:
        values = values.setdefault(table, {})
        if not isinstance(values, dict):
            raise InputError(f"--set {override}: {table!r} has no keys of its own")
    try:
        values[name] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        values[name] = None if text.lower() == "none" else text
    return key


def _locate(source: str, text: str, path: list[str]) -> str:
    """The file, and the line where the key's parts are found one after another."""
    position, line = 0, None
    if len(path) > 1 and path[1].isdecimal() and (starts := _entries(text, path[0])[int(path[1]) :]):
        position, end = [*starts, len(text)][:2]
        path, text, line = path[2:], text[:end], text.count("\n", 0, position) + 1
    for part in path:
        pattern = re.compile(rf"""(?:^|(?<=[\[.{{,]))[ \t]*["']?({re.escape(part)})["']?[ \t]*[=\].]""", re.M)
        if found := pattern.search(text, position):
            position = found.end(1)
            line = text.count("\n", 0, position) + 1
    return f"{source}, line {line}" if line else source


def _entries(text: str, name: str) -> list[int]:
    """Where each table of a list of tables starts, whether they have headers or are inline."""
    name = re.escape(name)
    if inline := re.search(rf"^[ \t]*{name}[ \t]*=\s*\[(?=\s*\{{)", text, re.M):
        return [found.start() for found in re.compile(r"\{").finditer(text, inline.end())]
    return [found.start() for found in re.finditer(rf"^[ \t]*\[\[[ \t]*{name}[ \t]*\]\]", text, re.M)]


def _keys(model: type[BaseModel]) -> list[str]:
    keys: list[str] = []
    for name, field in model.model_fields.items():
        keys.append(name)
        if isinstance(field.default, BaseModel):
            keys += (f"{name}.{inner}" for inner in type(field.default).model_fields)
    return keys


def _suggest(key: str, keys: list[str]) -> str:
    close = [known for known in keys if known.endswith(f".{key}")] or difflib.get_close_matches(key, keys, 1)
    return f"; did you mean {close[0]!r}?" if close else ""
