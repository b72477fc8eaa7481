"""What the user asks of one flash, and the settings files that follow from it."""

from dataclasses import dataclass, field
from typing import Any

from slatcore.filters import MODULES
from slatcore.protocol import frames
from slatmote.board import adverts
from slatnet._boards import image
from slatnet._boards.network_file import Network
from slatnet._boards.profiles import Profile
from slatnet._boards.roster import Roster
from slatnet._model.errors import InputError
from slatnet._model.ids import listed, quoted
from slatnet._model.records import Node
from slatnet._model.schema import Options
from slatnet._model.site import Site
from slatnet._model.transports import most_tags

CONFIG_FILE = "mote.json"
_OWN_SETTINGS = ("number", "x_q7", "y_q7", "z_q7", "sigma_q7", "offset_q8", "shadow_map")
# These follow the size and shape of the map, and motes need not agree on them.
_MAP_SETTINGS = ("across_q12", "axis_q12", "extent_q7", "neighbours", "spacing_q7", "status_slots")


@dataclass(frozen=True)
class FlashRequest:
    nodes: list[Node]
    id: str
    options: Options = field(default_factory=Options)
    is_tag: bool = False
    profile: Profile | None = None  # otherwise detected
    network: str | None = None  # otherwise the one that has these motes
    beacons: dict[str, str] = field(default_factory=dict)
    forget: tuple[str, ...] = ()
    transport: str = "ble"
    channel: int = 1
    battery_mah: int = 2000
    bytecode: bool = False

    def __post_init__(self) -> None:
        ids = [node.id for node in self.nodes]
        if not self.is_tag and self.id not in ids:
            raise InputError(
                f"--id {quoted(self.id)} is not among the motes {listed(ids)}; for a tag add --tag"
            )
        if self.options.filter not in MODULES:
            raise InputError(
                f"{self.options.filter} runs on the host only: a mote takes {', '.join(MODULES)}"
            )
        self.enter(Network())  # so that bad input is refused before any board is touched

    def enter(self, network: Network) -> None:
        """Bring the network up to date with this request."""
        network.enrol(self.nodes)
        for name in self.forget:
            network.forget_tag(name)
        for name, beacon in self.beacons.items():
            network.set_tag(name, beacon)
        if self.is_tag:
            network.set_tag(self.id, None)
        if self.transport == "espnow" and (
            beacons := [tag.name for tag in network.tags if tag and tag.beacon]
        ):
            raise InputError(
                f"ESP-NOW motes cannot hear the BLE beacon {listed(beacons)}: use ble, or --forget it"
            )
        site = self._site(network)
        most = most_tags(site.settings(0)["slot_ms"], site.settings(0)["frame_gap_ms"])
        if len(site.tags) > most:
            raise InputError(
                f"{self.transport} has air time for {most} tags in a slot of {self.options.slot_s:g} s,"
                f" not {len(site.tags)}: lengthen slot_s, or drop a tag with --forget"
            )
        network.origin_m = site.origin_m

    def config(self, network: Network, profile: Profile, driver: str) -> dict[str, Any]:
        """The contents of mote.json. A tag, which is easily lost, is not given the key."""
        config = {"format": 1, "driver": driver, "channel": self.channel}
        if self.is_tag:
            identity = network.board_tag(network.tag_names().index(self.id))
            return config | {"patterns": [], "advert": adverts.ibeacon(identity).hex()}
        return config | {
            "patterns": [pattern.hex() for pattern in network.patterns()],
            "network": network.stamp(),
            "battery": profile.battery(self.transport, self.battery_mah),
            "settings": self._settings(network),
        }

    def roster(self, network: Network) -> Roster:
        site, present = self._site(network), {node.id for node in self.nodes}
        radio = self.options.radio
        return Roster(
            frame_version=frames.VERSION,
            origin_m=site.origin_m,
            slot_s=self.options.slot_s,
            lost_slots=self.options.lost_slots,
            status_slots=site.settings(0)["status_slots"],
            tags=network.tag_names(),
            tag_p0_dbm=None if "tag_p0_dbm" in radio.fitted else radio.tag_p0_dbm,
            exponent=radio.exponent,
            tag_height_m=self.options.tag_height_m,
            motes=[node if node.id in present else None for node in network.motes],
        )

    def shared_digest(self, network: Network) -> str:
        """Equal for motes that can work together."""
        settings = self._site(network).settings(0)
        shared = {
            name: settings[name] for name in settings if name not in ("key", *_OWN_SETTINGS, *_MAP_SETTINGS)
        }
        air = frames.VERSION, self.transport, self.channel if self.transport == "espnow" else 0
        return image.digest(image.compact([shared, air, [pattern.hex() for pattern in network.patterns()]]))

    def _settings(self, network: Network) -> dict[str, Any]:
        settings = self._site(network).settings([node.id for node in self.nodes].index(self.id))
        settings["number"] = [node.id for node in network.motes].index(self.id) + 1
        return {name: value for name, value in settings.items() if value is not None}

    def _site(self, network: Network) -> Site:
        key = bytes.fromhex(network.key)
        return Site(
            self.nodes,
            self.options,
            network.tag_names(),
            transport=self.transport,
            key=key,
            origin_m=network.origin_m,
        )
