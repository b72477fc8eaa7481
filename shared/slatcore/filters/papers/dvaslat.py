"""DVaSLAT (Teng, Snoussi, Richard and Zhou, 2012).

Each mote first localizes itself from its links. From then on, whenever it hears the tag, it draws
about that result and weighs by the tag's reading and the links inside the cluster. It takes the
radio model as given, and assumes free space for what is not.
"""

from slatcore.filters.papers.interdependent import CHOICES, Interdependent
from slatcore.filters.papers.likelihoods import weigh_loss
from slatcore.filters.papers.params import OFF, ON
from slatcore.filters.papers.ranging import FREE_SPACE_LOSS_Q8, noise_q8
from slatcore.filters.papers.variational import loop_params
from slatcore.fixed.operations import clamp, within
from slatcore.fixed.path_loss import FREE_SPACE_EXPONENT_Q8, REACH_Q7
from slatcore.fixed.scalar import LIMIT, muldiv
from slatcore.fixed.tables import TABLES
from slatcore.protocol.track import Track
from slatcore.settings import Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place

PARAMS = loop_params(particles=100, iterations=8, step_var_m2=900, wishart=5, dof=10)
PARAMS.update(CHOICES)
PARAMS["rounds"] = (6 << 8, 1 << 8, 64 << 8)  # of prelocalization, one a beacon
PARAMS["latest"] = OFF  # 1: draw about the latest estimate, as section IV-A says, and not line 3's
PARAMS["refine"] = ON  # 0: prelocalize, then only track
PARAMS["heard_power"] = (256, -256, 256)  # -1: divide by the chance of being heard


class Dvaslat(Interdependent):
    table = PARAMS

    def __init__(self, settings: Settings, place: Place, links: Links) -> None:
        super().__init__(settings, place, links)
        self.noise_q10 = noise_q8(settings) << 2
        exponent_q8 = settings.exponent_q8 or FREE_SPACE_EXPONENT_Q8
        slope_q10 = muldiv(exponent_q8, 6165, self.noise_q10)  # 5 log10(2) in Q12
        self.slope_q10 = min(slope_q10, 32767)
        self.link_loss_q8 = settings.link_loss_q8 or FREE_SPACE_LOSS_Q8
        self.tag_loss_q8 = settings.tag_loss_q8 or self.link_loss_q8
        self.power = self.params["heard_power"] >> 8
        self.known = 0  # the most links that prelocalization has had
        self.rounds_left = 0
        self.centre_q7 = place.x_q7, place.y_q7  # line 3's estimate

    def forget(self) -> None:
        super().forget()
        self.known = 0

    def locate(self) -> None:
        """Prelocalization (1). Every round draws about the typed position, so that a link counts once.

        Only the neighbours' positions improve from round to round. New links start the rounds again.
        """
        place, rows = self.place, self.neighbours()
        if len(rows) > self.known:
            self.known, self.rounds_left = len(rows), self.params["rounds"] >> 8
        if rows and self.rounds_left:
            self.rounds_left -= 1
            self.sample_self(place.prior_x_q7, place.prior_y_q7, rows, None)
            self.centre_q7 = place.x_q7, place.y_q7

    def weigh_reading(self, x_q7: int, y_q7: int, rise_q7: int, reading: int, of_tag: bool) -> None:
        """Equations 8 and 9. Their second term, for a mote that heard nothing, never arises."""
        settings, cloud = self.settings, self.cloud
        if settings.ranges:
            super().weigh_reading(x_q7, y_q7, rise_q7, reading, of_tag)
            return
        near_q8 = self.tag_loss_q8 if of_tag else self.link_loss_q8
        limit_q8 = settings.tag_limit_q8 if of_tag else settings.link_limit_q8
        noise_q10 = self.noise_q10
        loss_q8 = ((reading - near_q8) * 1024 + (noise_q10 >> 1)) // noise_q10
        limit_q8 = LIMIT if limit_q8 is None else (limit_q8 - near_q8) * 1024 // noise_q10
        weigh_loss(
            cloud.points,
            TABLES,
            cloud.count,
            x_q7,
            y_q7,
            rise_q7,
            loss_q8,
            limit_q8,
            self.slope_q10,
            self.power,
        )

    def follow(self, track: Track) -> None:
        """Algorithm 1, lines 16 and 17."""
        if self.params["refine"]:
            x_q7, y_q7 = (self.place.x_q7, self.place.y_q7) if self.params["latest"] else self.centre_q7
            self.refine(x_q7, y_q7, track)

    def save(self) -> "list[int]":
        x_q7, y_q7 = self.centre_q7
        return [self.known, self.rounds_left, x_q7 - self.place.x_q7, y_q7 - self.place.y_q7]

    def load(self, saved: "list[int]") -> None:
        self.known, rounds_left, dx_q7, dy_q7 = saved
        self.rounds_left = clamp(rounds_left, 0, self.params["rounds"] >> 8)
        self.centre_q7 = self.place.x_q7 + within(dx_q7, REACH_Q7), self.place.y_q7 + within(dy_q7, REACH_Q7)

    def upgraded(self, saved: "list[int]", format: int) -> "list[int]":
        """Format 1 did not keep line 3's estimate. The saved position stands in until the links are back."""
        return [0, 0, 0, 0] if format == 1 else saved


create = Dvaslat
