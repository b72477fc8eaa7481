"""The calibration walk: taps to truth, who may give orders, and all of it in real Chromium."""

import json
import re
import shlex
import threading
import tomllib
import urllib.request
from itertools import islice
from statistics import fmean
from urllib.error import HTTPError

import pytest
from click.testing import CliRunner

from slatnet._cli import main
from slatnet._model.errors import InputError
from slatnet._model.records import Reading, Slot
from slatnet._model.schema import Options
from slatnet._model.settings_files import load_options, load_scenario
from slatnet._monitor.demo_source import Demo
from slatnet._monitor.guide import Guide
from slatnet._monitor.home import Home
from slatnet._monitor.live import Live
from slatnet._monitor.server import PageServer
from slatnet._monitor.source import Network, Update
from support.browser import Page
from support.monitor import NODES, fetch
from support.programs import until
from support.recordings import rows


class Walker:
    def __init__(self, folder, **network):
        live = Live(Network("Test", NODES, ["=keys"], Options(), 30, real_time=False, **network))
        self.guide, self.folder, self.now_s = Guide(live, folder, ("", "")), folder / "walk-1", 0
        self.guide.take(Update(0, Slot(0, [Reading(-0.5, "a", "b", -50)])))

    def order(self, do, **more):
        return self.guide.obey(json.dumps({"do": do, **more}).encode())

    def tap(self, time_s, *at):
        while self.now_s < time_s:
            self.now_s += 1
            readings = [Reading(self.now_s - 0.5, "a", tag, -60) for tag in ("=keys", "cat")]
            self.guide.take(Update(self.now_s + 0.5, Slot(self.now_s, readings)))
        return self.order("tap", at=at)

    def truth(self):
        return {
            float(row["time"]): (float(row["x"]), float(row["y"])) for row in rows(self.folder / "truth.csv")
        }


def test_the_truth_runs_straight_between_taps_that_a_walker_can_have_made(tmp_path):
    walker = Walker(tmp_path)
    walker.order("start", tag="=keys")
    for tap in (10, 0, 0), (14, 4, 0), (15, 9, 8), (100, 9, 6), (102, 9, 4), (104, 7, 7):
        walker.tap(*tap)
    state = walker.order("undo")
    truth = walker.truth()
    assert [truth[time_s] for time_s in (10, 11.5, 14, 101)] == [(0, 0), (1.5, 0), (4, 0), (9, 5)]
    assert [time_s for time_s in truth if not (10 <= time_s <= 14 or 100 <= time_s <= 102)] == []
    assert state["walked_s"] == 6
    assert 0.6 < state["unwalked"][0]["share"] < 0.8

    log = rows(walker.folder / "log.csv")
    assert [row["sender"] for row in log[:2]] == ["b", "'=keys"]
    assert not [row for row in log if row["sender"] == "cat" or 36 < float(row["time"]) < 99]


def test_with_smoothed_readings_only_the_end_of_a_whole_stop_counts(tmp_path):
    walker = Walker(tmp_path, smoothing_s=15)
    walker.order("start", tag="=keys")
    assert walker.tap(10, 1, 1)["wait_s"] == 25
    walker.tap(40, 2, 2)
    walker.tap(60, 3, 3)
    assert walker.truth() == {25 + step / 2: (1, 1) for step in range(21)}


def test_a_bad_order_names_its_cause_and_an_earlier_walk_is_kept(tmp_path):
    walker = Walker(tmp_path)
    for order, cause in [
        ({"do": "tap", "at": [0, 0]}, "start a walk first"),
        ({"do": "start", "tag": "dog"}, "choose a tag"),
        ({"do": "start", "tag": "=keys"}, None),
        ({"do": "start", "tag": "=keys"}, "under way"),
        ({"do": "tap", "at": [float("nan"), 0]}, "at: "),
        ({"do": "tap", "at": [0, 0], "floor": "attic"}, "one of the floors"),
        ({"do": "calibrate"}, "nothing has been walked"),
    ]:
        if cause:
            with pytest.raises(InputError, match=cause):
                walker.order(**order)
        else:
            walker.order(**order)
    walker.tap(1, 0, 0)
    walker.tap(3, 1, 0)
    walker.order("calibrate")
    assert "too short" in until(lambda: walker.order("look")["result"], "the result")["error"]
    walker.order("close")
    assert walker.order("start", tag="=keys")["folder"].endswith("walk-2")
    assert len(walker.truth()) == 5


def test_a_walk_over_several_floors_gives_truth_with_floors_and_a_trial(tmp_path):
    demo = Demo("townhouse", load_scenario("townhouse", ["tags=1", "survey_slots=3"]), 1, speed=1e6)
    live = Live(demo.network, floors=Home().fitted_to(demo.network.nodes).floors)
    guide, floors = Guide(live, tmp_path, ("", "")), set()

    def order(**fields):
        return guide.obey(json.dumps(fields).encode())

    for update in islice(demo.updates(threading.Event()), 50):
        live.apply(update)
        guide.take(update)
        for tag in live.tags.values():
            if not floors:
                order(do="start", tag=tag.id)
            floors.add(tag.truth.floor)
            state = order(do="tap", at=tag.truth[2:4], floor=tag.truth.floor)
    assert {each["floor"] for each in state["unwalked"] if each["share"] < 1} == floors
    order(do="calibrate")
    result = until(lambda: order(do="look")["result"], "the result")
    assert {row["floor"] for row in rows(tmp_path / "walk-1/truth.csv")} == floors
    assert result["left_out"] and result["before_m"] != result["after_m"] < 3


def test_orders_need_the_key_and_the_key_is_not_served(tmp_path):
    with PageServer("0") as server:
        server.obey = Walker(tmp_path).guide.obey
        server.show({})

        def start(path="walk", **headers):
            request = urllib.request.Request(server.url + path, b'{"do": "start", "tag": "=keys"}', headers)
            try:
                return json.loads(fetch(request))["phase"]
            except HTTPError as error:
                with error:
                    return error.code

        right = f"Bearer {server.key}"
        assert start() == start(Authorization="Bearer é") == start(Authorization=right[:-1]) == 403
        assert start(Cookie=f"key={server.key}") == start(Authorization=right, Host="other.example") == 403
        assert start(f"walk?key={server.key}") == 404
        assert list(tmp_path.iterdir()) == []
        assert start(Authorization=right) == "walking"
        assert not any(
            server.key.encode() in fetch(server.url + path[1:]) for path in [*server.files, "/state.json"]
        )


class Phone(Page):
    """It has the page open, with the key."""

    def __init__(self, browser, keyed_url):
        self._url, self._key = keyed_url.split("#key=")
        super().__init__(browser, self._url, size=(360, 740), phone=True)
        self.hide_banner()
        self.find("#walk-key").send_keys("wrong\n")
        self.wait_for("#walk-trouble", "not the key")
        browser.get(keyed_url)

    def taps(self):
        headers = {"Authorization": f"Bearer {self._key}"}
        state = json.loads(fetch(urllib.request.Request(self._url + "walk", b'{"do": "look"}', headers)))
        return [tap["at"] for tap in state["taps"]]

    def tap(self, x, y):
        """Returns the spot in metres that the monitor took it for."""
        before = len(self.taps())
        for kind, points in ("touchStart", [{"x": x, "y": y}]), ("touchEnd", []):
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        return until(lambda: self.taps()[before:], "the tap")[0]

    def press(self, selector):
        button = self.find(selector)
        until(lambda: button.is_displayed() and button.is_enabled(), selector)
        button.click()


def walk_with_the_tag(phone, updates, folder):
    """Passes the demo's updates on, and taps where its tag is. Returns what the page shows at the end."""
    for update in updates:
        yield update
        if update.slot and update.slot.estimates:
            break
    phone = phone()
    phone.press("#walk-start")
    phone.wait_for("#walk-progress", "100% to go")
    assert "key" not in phone.driver.current_url

    # Two taps, which are then taken back, give the scale of the map.
    (x0, y0), (x1, y1) = phone.tap(100, 300), phone.tap(200, 200)
    assert x1 - x0 == pytest.approx(y1 - y0, rel=0.01) and x1 > x0
    for left in 1, 0:
        phone.press("#walk-undo")
        until(lambda left=left: len(phone.taps()) == left, "the undoing")
    for number, update in enumerate(islice(updates, 49)):
        yield update
        if number % 3 == 0:
            (truth,) = (each for each in update.slot.truths if each.id == "tag")
            phone.tap(100 + 100 * (truth.x_m - x0) / (x1 - x0), 300 - 100 * (truth.y_m - y0) / (y1 - y0))

    phone.driver.refresh()
    phone.hide_banner()
    phone.wait_for("#walk-progress", "48 s")
    assert "100%" not in phone.text("#walk-progress")
    assert phone.find("#walk-calibrate").rect["y"] < 680
    phone.press("#walk-calibrate")
    phone.wait_for("#walk-gain", "m off uncalibrated")
    phone.driver.save_screenshot(folder / "calibrated.png")  # for a person to look at
    assert phone.driver.execute_script("return document.documentElement.scrollWidth") == 360
    assert [error for error in phone.errors() if "403" not in error] == []
    return phone.text("#walk-gain"), phone.text("#walk-command")


def test_a_walk_on_a_phone_ends_in_a_radio_file_that_replay_takes(browser, tmp_path, monkeypatch, caplog):
    out, shown, unpaced = tmp_path / "my out", [], Demo.updates

    def phone():
        return Phone(browser, re.search(r"http://\S+#key=\w+", caplog.text)[0])

    def at_the_walkers_pace(demo, stop):
        shown.extend((yield from walk_with_the_tag(phone, unpaced(demo, stop), tmp_path)))

    monkeypatch.setattr(Demo, "updates", at_the_walkers_pace)
    demo = ["monitor", "--demo", "--speed=1000", "--set=survey_slots=5", "--listen=0", f"--out={out}"]
    assert CliRunner().invoke(main, demo, catch_exceptions=False).exit_code == 0

    walked = {row["time"]: row for row in rows(out / "walk-1/truth.csv")}
    true = [row for row in rows(out / "recording/truth.csv") if row["id"] == "tag" and row["time"] in walked]
    gaps_m = [abs(float(row[axis]) - float(walked[row["time"]][axis])) for row in true for axis in "xy"]
    assert len(true) == 49 and fmean(gaps_m) < 0.1

    gain, command = shown
    radio = out / "walk-1/radio.toml"
    trial = tomllib.loads(radio.read_text())["fit"]["left_out"]
    best = "map" if load_options(radio).map else "path_loss"
    errors_m = [trial[model]["track_error_m"] for model in ("uncalibrated", best)]
    assert list(map(float, re.findall(r"\d+\.\d\d", gain))) == errors_m
    replay = [*shlex.split(command)[1:], "--json", "--out", str(tmp_path / "replay")]
    assert json.loads(CliRunner().invoke(main, replay).stdout)["track_error_m"] < errors_m[0]
