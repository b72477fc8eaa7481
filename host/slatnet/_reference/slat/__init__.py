"""One head update of `slat` in floats, written from the model in docs/filter.md."""

from slatcore.filters import Filter
from slatcore.protocol.track import Track
from slatcore.settings import Settings
from slatcore.survey.place import Place
from slatnet._reference.slat.inputs import read_slot
from slatnet._reference.slat.update import posterior


def lead(settings: Settings, place: Place, track: Track, filter: Filter) -> tuple[float, float]:
    x_m, y_m = posterior(read_slot(settings, place, track, filter.links)).mean_m
    return place.x_q7 / 128 + x_m, place.y_q7 / 128 + y_m
