"""The file that `replay --radio` and `flash --radio` take."""

from pathlib import Path

import tomli_w

from slatnet._calibration import picture
from slatnet._calibration.calibrate import Calibration
from slatnet._files.input.remarks import Remarks
from slatnet._files.output.safe_writing import check_replaceable, write_atomically, writing
from slatnet._model.errors import InputError
from slatnet._model.schema import Options

MARK = "# From `slatnet calibrate`, for --radio. [fit] is for people, and is not read back.\n"


def text(calibration: Calibration, options: Options) -> str:
    """The settings go with the model, which holds only for that tag's height and that length of slot."""
    given = options.model_dump(exclude_unset=True, exclude_none=True, exclude={"radio", "params", "map"})
    tables = {name: table for name, table in calibration.tables.items() if table}
    tables["fit"] = {name: value for name, value in tables["fit"].items() if name != "motes"}
    if calibration.map:
        tables["map"] = calibration.map.model_dump(exclude_defaults=True)
    return MARK + tomli_w.dumps({"format": 1, **given, **tables})


def write(path: Path, toml: str) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, toml)


def draw_beside(path: Path, calibration: Calibration, inputs: list[Path], remarks: Remarks) -> dict[str, str]:
    """Write the picture, and say where. The calibration stands even if that cannot be done."""
    if not calibration.ground:
        return {}
    beside = path.with_name(f"{path.stem}-walked.svg")
    try:
        with writing(beside):
            check_replaceable(beside, picture.MARK, inputs)
        write_atomically(beside, calibration.ground.picture())
    except InputError as error:
        remarks.note(f"no picture of the walks: {error}")
        return {}
    return {"picture": str(beside)}
