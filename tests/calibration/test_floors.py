"""A building with floors: the slabs' loss is fitted, and each mote maps its own floor and those beside it."""

from xml.etree import ElementTree

import pytest

import slatnet
from slatnet._calibration import left_out
from slatnet._model.radio_map import MAX_CELLS, MoteMap
from slatnet._model.settings_files import load_options


@pytest.fixture(scope="module")
def townhouse(tmp_path_factory):
    """One emulation, whose first tags are calibrated on. Returns the files, the result and the radio file."""
    folder = tmp_path_factory.mktemp("townhouse")
    slatnet.emulate("townhouse", settings={"tags": 5, "slots": 120, "air.floor_db": [17, 17]}, out=folder)
    files = [folder / f"recording/{name}.csv" for name in ("nodes", "log", "truth")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(left_out, "MOST_TRACKED", 400)
        result = slatnet.calibrate(*files, tags=["tag1", "tag2", "tag3", "tag4"], out=folder / "radio.toml")
    return files, result, folder / "radio.toml"


def test_the_slab_is_fitted(townhouse):
    assert townhouse[1]["params"]["slab_db"] == pytest.approx(17, abs=2.5)


@pytest.mark.parametrize("truth", ["none", "one floor"])
def test_the_slab_is_left_alone_unless_the_truth_has_two_floors(townhouse, tmp_path, truth):
    nodes, log, whole = townhouse[0]
    header, *rows = whole.read_text().splitlines(keepends=True)
    (tmp_path / "t.csv").write_text(header + "".join(row for row in rows if row.endswith("ground\n")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(left_out, "MOST_TRACKED", 100)
        result = slatnet.calibrate(nodes, log, None if truth == "none" else tmp_path / "t.csv")
    assert "slab_db" not in result["params"]
    assert "the loss between floors is not fitted" in " ".join(result["notes"])


def test_a_mote_maps_the_floors_beside_its_own_in_the_same_memory(townhouse):
    parts = load_options(townhouse[2]).map.motes
    layers = [list(parts[f"{floor}-2"].layers()) for floor in ("ground", "first", "second")]
    assert layers == [[0, 1], [-1, 0, 1], [-1, 0]]
    assert MAX_CELLS / 2 < townhouse[1]["fit"]["map"]["most_bytes"] <= MAX_CELLS


def test_another_tag_gains_from_the_map(townhouse):
    files, _, radio = townhouse
    mapped, plain = (slatnet.replay(*files, tags=["tag5"], radio=each) for each in (radio, None))
    assert mapped["track_error_m"] < 0.9 * plain["track_error_m"]
    assert mapped["floor_share"] > 0.9


def test_the_picture_has_a_plan_for_each_floor_with_its_own_motes(townhouse):
    texts = [text.strip() for text in ElementTree.parse(townhouse[1]["picture"]).getroot().itertext()]
    titles = [number for number, text in enumerate(texts) if " of floor " in text]
    assert len(titles) == 3
    assert texts.index("ground-6") < titles[0] < texts.index("first-1") < titles[1] < texts.index("second-1")


@pytest.mark.parametrize(("own", "above", "cause"), [(2, 3, "rows and columns"), (30, 30, "together")])
def test_layers_must_fit_each_other_and_the_mote(own, above, cause):
    def layer(side):
        return dict.fromkeys(("shadow_db", "known_percent"), ["0 " * side] * side)

    with pytest.raises(ValueError, match=cause):
        MoteMap(x_m=0, y_m=0, west_m=0, south_m=0, cell_m=1, **layer(own), above=layer(above))
