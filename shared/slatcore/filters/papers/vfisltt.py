"""VFISLTT (Teng, Snoussi and Richard): DVaSLAT's forerunner, on ranges.

There is no survey. In each slot that the tag wakes it, a mote localizes itself twice: on its links,
and then with the tag's range too. Both times it draws about the position that it was typed in at.
Signal strengths, if that is what the radio gives, are turned into ranges first.
"""

from slatcore.filters.papers.interdependent import CHOICES, Interdependent
from slatcore.filters.papers.params import OFF
from slatcore.filters.papers.ranging import reach
from slatcore.filters.papers.variational import loop_params
from slatcore.fixed.scalar import LIMIT
from slatcore.protocol.track import SHAPE, Track, X, Y
from slatcore.settings import Settings
from slatcore.survey import links as link
from slatcore.survey.links import Links
from slatcore.survey.place import Place

# With one degree of freedom an iteration only halves the points' variance, so it takes more of them.
PARAMS = loop_params(particles=100, iterations=12, step_var_m2=1000, wishart=10, dof=1)
PARAMS.update(CHOICES)
# Line 7 adds a precision to a variance, so the first points' spread is open. Near the last position,
# they find the nearer of the places that two or three ranges allow. 0: as in DVaSLAT's line 10.
PARAMS["first_var_m2"] = (4 << 8, 0, 10000 << 8)
PARAMS["guess_cluster"] = OFF  # 1: the first localization keeps to the likely cluster, which is nearer to (7)


class Vfisltt(Interdependent):
    table = PARAMS

    def __init__(self, settings: Settings, place: Place, links: Links) -> None:
        super().__init__(settings, place, links)
        self.first_var_q14 = self.params["first_var_m2"] << 6
        self.radius_q7 = settings.range_limit_q7 or LIMIT  # within which a tag is heard
        if not settings.ranges and settings.tag_limit_q8:
            self.radius_q7 = reach(settings, settings.tag_limit_q8)

    def report(self, track: Track) -> bool:
        """Lines 2 to 5 come before the report, so that the head can use them.

        Equation 7 takes the links inside the cluster, but nobody has reported yet, so this takes all.
        """
        place, rows = self.place, self.neighbours()
        if self.params["guess_cluster"]:
            rows = [row for row in rows if self._near_tag(row, track)]
        self.sample_self(place.prior_x_q7, place.prior_y_q7, rows, None)
        own = track.reports
        own[X], own[Y], own[SHAPE] = place.x_q7 & 0xFFFF, place.y_q7 & 0xFFFF, place.shape()
        return super().report(track)

    def follow(self, track: Track) -> None:
        """Algorithm 1, lines 13 and 14."""
        self.refine(self.place.prior_x_q7, self.place.prior_y_q7, track)

    def upgraded(self, saved: "list[int]", format: int) -> "list[int]":
        """Format 1 said whether the mote had localized itself yet, which no longer matters."""
        return [] if format == 1 else saved

    def _near_tag(self, row: int, track: Track) -> bool:
        """Whether a neighbour is within earshot of the tag's last position."""
        table = self.links.table
        x_q7, y_q7 = self.local(table[row + link.X], table[row + link.Y])
        tag_x_q7, tag_y_q7 = self.tag_position(track)
        dx_q3, dy_q3, radius_q3 = (
            (x_q7 - tag_x_q7) >> 4,
            (y_q7 - tag_y_q7) >> 4,
            min(self.radius_q7 >> 4, 8192),
        )
        return dx_q3 * dx_q3 + dy_q3 * dy_q3 <= radius_q3 * radius_q3


create = Vfisltt
