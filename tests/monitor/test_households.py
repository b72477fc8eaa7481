"""Situations in which users of ESPresense, its companion and Bermuda have found their trackers wrong."""

import json
import math
import re

import pytest

from slatcore.settings import MAX_TAGS
from slatnet._monitor.devices import public_id
from slatnet._monitor.publisher import slug
from support.house import SQUARE, STOREYS, House

IRK = "irk:00112233445566778899aabbccddeeff"


def test_a_level_that_does_not_fit_is_named_with_the_gap(broker, tmp_path):
    with House(broker, tmp_path, settings=["radio.tag_p0_dbm=-59", "radio.exponent=2.7"]) as house:
        house.run(40, {"keys": (2, 2)}, level_dbm=-69)
        house.run(40, {"phone": (2, 2)})
        (gap_db,) = re.findall(r"'keys' looks wrong: its readings are (\d+) dB weaker", house.hints)
        assert int(gap_db) == pytest.approx(10, abs=2)
        assert "phone" not in house.hints


def test_a_phone_that_goes_into_a_pocket_stays_in_its_room(broker, tmp_path):
    with House(broker, tmp_path) as house:
        house.run(40, {"keys": (1.5, 2)})
        house.run(90, {"keys": (1.5, 2)}, level_dbm=-74)
        assert house.said("keys", "state") == ["Kitchen"]


def test_a_tag_in_a_garden_that_has_a_node_is_in_no_room(broker, tmp_path):
    with House(broker, tmp_path, SQUARE + "  - {name: shed, point: [-5, 11, 1]}\n") as house:
        house.run(40, {"keys": (1.5, 2)})
        for step in range(10):
            house.run(1, {"keys": (1.5 - 0.45 * step, 2 + 0.7 * step)})
        house.run(90, {"keys": (-3, 9)})
        assert house.said("keys", "state")[-2:] == ["Kitchen", "home"]
        assert house.said("keys", "room")[-1] == "None"
        last = json.loads(house.said("keys", "position")[-1])
        assert last["x"] < -1 and last["y"] > 7


def test_the_owners_phone_is_followed_however_many_gadgets_pass(broker, tmp_path):
    config = SQUARE + 'devices:\n  - name: "*"\n  - id: Phone:Ann\n'
    with House(broker, tmp_path, config) as house:
        for number in range(MAX_TAGS + 1):
            for node in "abd":
                house.say(f"gadget:{number}", node, -80, name="Speaker")
        house.wait(1)
        assert f"all {MAX_TAGS} places are taken: gadget:{MAX_TAGS}." in house.hints
        house.run(10, {"phone:ann": (1, 3)})
        assert house.said("phone:ann", "room")[-1] == "Kitchen"
        house.run(25, {"phone:ann": (1, 3)})
        house.run(10, {"watch": (5, 3)}, name="Watch")
        assert house.said("watch", "room")[-1] == "Lounge"
        house.run(250, {"watch": (5, 3)}, name="Watch")
        assert "Left out" not in house.hints
        assert len(house.live.tags) == MAX_TAGS
        assert house.said("gadget:0", "presence") == ["home", "not_home"]


@pytest.mark.parametrize(
    ("keys", "away_s"), [("away_timeout: 120", 120), ("away_timeout: 95\ntimeout: 5", 95)]
)
def test_a_watch_that_dozes_stays_home_until_the_files_timeout(broker, tmp_path, keys, away_s):
    with House(broker, tmp_path, SQUARE + keys) as house:
        for silence_s in (45, 90, 60):
            house.run(6, {"watch": (1, 3)})
            house.run(silence_s)
        house.run(away_s - 60 - 6)
        assert house.said("watch", "state") == house.said("watch", "room") == ["Kitchen"]
        assert house.live.network.lost_s == (5 if away_s == 95 else 30)
        house.run(8)
        assert house.said("watch", "presence") == ["home", "not_home"]
        assert house.published("slatnet/status") == ["online"]


@pytest.mark.parametrize("will", [True, False], ids=["by their wills", "by their silence"])
def test_when_every_node_is_gone_the_phone_is_unavailable_and_not_away(broker, tmp_path, will):
    with House(broker, tmp_path, SQUARE + "away_timeout: 30") as house:
        house.run(20, {"phone": (1, 3)})
        nodes, house.nodes = house.nodes, {}
        for name in nodes if will else ():
            house.source.receive(f"espresense/rooms/{name}/status", b"offline")
        house.run(1 if will else 26)
        assert house.published("slatnet/status") == ["online", "offline"]
        assert house.state["trouble"] == "Every ESPresense node is offline."
        house.run(300)
        house.nodes = nodes
        house.run(20)
        assert "not_home" not in house.said("phone", "state") + house.said("phone", "presence")
        house.run(30)
        assert house.published("slatnet/status")[-1] == "online"
        assert house.said("phone", "state")[-1] == "not_home"


def test_nodes_that_send_no_telemetry_are_there_while_their_status_says_so(broker, tmp_path):
    broker.client().publish("espresense/rooms/a/status", "online", retain=True)
    with House(broker, tmp_path) as house:
        house.published("mark")
        house.say("phone", "a", -60)
        house.nodes = {}
        house.run(400)
        assert house.published("slatnet/status") == ["online"]
        assert house.said("phone", "presence") == ["home", "not_home"]


def test_a_tag_whose_only_nodes_are_gone_is_not_away(broker, tmp_path):
    with House(broker, tmp_path) as house:
        house.say("keys", "a", -60)
        house.source.receive("espresense/rooms/a/status", b"offline")
        del house.nodes["a"]
        house.run(200)
        assert house.published("slatnet/status") == ["online"]
        assert house.said("keys", "presence") == ["home", "None"]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_nodes_that_are_left_do_not_move_a_tag_to_their_room(broker, tmp_path, seed):
    settings = ["radio.tag_p0_dbm=-59", "radio.exponent=2.7"][: 2 * (seed % 2)]
    with House(broker, tmp_path, settings=settings, seed=seed) as house:
        house.run(40, {"keys": (4.5, 4.5)})
        house.nodes["hall"] = house.nodes.pop("b")
        del house.nodes["c"]
        house.run(200, {"keys": (4.5, 4.5)})
        assert set(house.said("keys", "room")) - {"None"} == {"Lounge"}
        assert "not in the nodes file: hall" in house.hints


def test_a_phone_is_announced_by_its_name_and_counts_as_home_in_a_room(broker, tmp_path):
    config = SQUARE + f"devices:\n  - id: {IRK.upper()}\n    name: Ann's phone\n"
    with House(broker, tmp_path, config) as house:
        house.run(10, {IRK: (1, 3)})
        house.run(40, {IRK: (5, 3)})
        house.run(125)
        tag = slug(public_id(IRK))
        tracker = json.loads(*house.published(f"homeassistant/device_tracker/slatnet/{tag}/config"))
        room, floor = (
            json.loads(*house.published(f"homeassistant/sensor/slatnet/{tag}_{key}/config"))
            for key in ("room", "floor")
        )
        assert tracker["device"]["name"] == house.state["tags"][0]["name"] == "Ann's phone"
        assert house.published(tracker["state_topic"]) == ["home", "not_home"]
        zones = [json.loads(each)["in_zones"] for each in house.published(tracker["json_attributes_topic"])]
        assert zones == [["zone.home"], []]
        assert house.published(room["state_topic"]) == ["Kitchen", "Lounge", "None"]
        assert house.published(floor["state_topic"]) == ["Ground", "None"]


def test_a_phone_that_takes_the_stairs_is_in_one_room_on_the_right_floor(broker, tmp_path):
    with House(broker, tmp_path, STOREYS) as house:
        house.run(40, {"phone": (1.5, 3, 4)}, floor="upstairs")
        last = json.loads(house.said("phone", "position")[-1])
        assert (last["floor"], last["zone"]) == ("upstairs", "Bedroom")
        assert math.dist((last["x"], last["y"]), (1.5, 3)) < 1.5
        house.run(50, {"phone": (4.5, 3, 1)}, floor="ground")
        assert house.said("phone", "floor") == ["Upstairs", "Ground"]
        rooms = house.said("phone", "room")
        assert (rooms[0], rooms[-1]) == ("Bedroom", "Lounge")
