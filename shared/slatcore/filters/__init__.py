"""The filters. Each is a module with a `create` that makes a subclass of `Filter`."""

from slatcore.protocol.track import Track
from slatcore.settings import Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

# Name to module. A board carries only the module of the filter that it was flashed with.
MODULES = {
    "slat": "slat.filter",
    "dvaslat": "papers.dvaslat",
    "vfisltt": "papers.vfisltt",
    "aqvf": "papers.aqvf",
    "qvf-r": "papers.aqvf",
    "bvf": "papers.aqvf",
    "rot-mmpf": "papers.rot_mmpf",
}


class Filter:
    """The mathematics of one mote. The network calls it; it never calls back.

    In each slot a mote that heard a tag calls `report`, the elected one `lead`, and
    all that reported `follow` once the head's hand-off is in.
    """

    echoes = False  # whether neighbours tell each other what they heard
    relays = False  # whether to ask `relay` about each report
    candidates = 8  # this many of the nearest readings may stand for head

    def __init__(self, settings: Settings, place: Place, links: Links) -> None:
        self.settings = settings
        self.place = place
        self.links = links
        self.work = 0  # likelihoods evaluated, or their equivalent: the cost of computing

    def locate(self) -> None:
        """Refine `place` from `links`. Called before each beacon."""

    def forget(self) -> None:
        """Many links have changed at once. If the mote has been moved, drop what it learned before."""
        self.place.moved += 1

    def report(self, track: Track) -> bool:
        """Turn the packets into READING, OWN_1 and OWN_2 of row 0, or return False to stay silent.

        The rest of the row is filled in already. BID is the residual energy, unless changed here.
        """
        raise NotImplementedError

    def relay(self, track: Track, row: "array[int]") -> bool:
        """Whether to repeat another mote's report, for a head that may not have heard it."""
        return False

    def lead(self, track: Track) -> None:
        """Update from the reports and any hand-off, then set the estimate and the new hand-off."""
        raise NotImplementedError

    def follow(self, track: Track) -> None:
        """Learn about this mote from its own reading and the hand-off for the same slot."""

    def save(self) -> "list[int]":
        """What should survive a power cut, besides `place`."""
        return []

    def load(self, saved: "list[int]") -> None:
        """Take back what `save` gave."""

    def upgraded(self, saved: "list[int]", format: int) -> "list[int]":
        """What `save` gave in an older format, as it would give it now."""
        return saved


def module_name(settings: Settings) -> str:
    """`slat` has a module for each kind of reading, so that neither takes the other's room on a board."""
    return "slat.ranges.filter" if settings.ranges and settings.filter == "slat" else MODULES[settings.filter]


def create(settings: Settings, place: Place, links: Links) -> Filter:
    module = __import__("slatcore.filters." + module_name(settings), None, None, ("create",))
    made: Filter = module.create(settings, place, links)
    return made
