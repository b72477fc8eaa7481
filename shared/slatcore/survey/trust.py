"""The link model, as a mote learns it from its own links: how they fall off, and how far to trust them.

What differs between a link's two directions is the radios' own noise, which is new on every link.
What they share is the building's: walls, shelves and reflections, which neighbouring links have in
common too. So the more of the error is shared, the less each further link is worth.
"""

from slatcore.fixed.operations import clamp
from slatcore.fixed.path_loss import FLATTEST_Q8, FREE_SPACE_EXPONENT_Q8, STEEPEST_Q8
from slatcore.fixed.scalar import isqrt, muldiv
from slatcore.fixed.viper import const, ptr32
from slatcore.settings import Settings
from slatcore.survey import state as at
from slatcore.survey.place import Place, steeper_q8

# Found on three real sites (docs/survey.md). The variances are shares of the building's.
ALIKE_Q12 = const(61)  # that each other link adds to a link's
ALIKE_BY_SPAN_Q12 = const(102)  # and besides, by span over mean span: far links crowd the same ground
_MIRRORED_Q8 = const(102)  # the variance of a mote's offset as a sender and receiver together
FADE_Q8 = const(77)  # how far fades skew the errors

_INDOOR_VAR_Q8 = const(36 << 8)  # until the links say otherwise
_USUAL_OWN_VAR_Q8 = const(1 << 8)  # where links are measured one way only
_MOST_LINK_VAR_Q8 = const(225 << 8)
_RECEIVER_VAR_Q8 = const(9 << 8)  # cheap receivers differ by 3 dB
_EXPONENT_WEIGHT_Q8 = const(114)  # buildings' exponents are 2 +- 1.5
_PIVOT_Q8 = const(8 << 8)  # 6 m: steepening about a usual link leaves the level nearly alone
_NO_LIMIT_Q8 = const(1 << 17)


class Trust:
    def __init__(self, settings: Settings, place: Place, w: ptr32) -> None:
        self._settings, self._place, self._w = settings, place, w
        self._level_q8 = settings.given("link_loss_q8")
        w[at.EXPONENT_Q8] = clamp(settings.exponent_q8 or FREE_SPACE_EXPONENT_Q8, FLATTEST_Q8, STEEPEST_Q8)
        w[at.PIVOT_Q8] = _PIVOT_Q8 if self._level_q8 is None else 0
        w[at.LIMIT_Q8] = settings.link_limit_q8 or _NO_LIMIT_Q8
        if self._level_q8 is not None:
            place.loss_q8 = clamp(self._level_q8 + place.offset_q8, 1, 0xFFFF)
        noise_q8 = settings.link_noise_q8
        self._usual_var_q8 = _INDOOR_VAR_Q8 if noise_q8 is None else muldiv(noise_q8, noise_q8, 256)
        self._set_noise(self._usual_var_q8, 256)
        place.noise_known = settings.given("link_noise_q8") is not None

    def prepare(self, used: int) -> None:
        """Put the model in the workspace, for so many links."""
        place, w = self._place, self._w
        w[at.OWN_STEEPER_Q8] = steeper_q8(place.law())
        w[at.SHARED_Q8] = place.shared_q8
        shared_var_q8 = place.link_var_q8 * place.shared_q8 >> 8
        w[at.ALIKE_Q8] = shared_var_q8 * used * ALIKE_Q12 >> 12
        w[at.ALIKE_BY_SPAN_Q8] = shared_var_q8 * used * ALIKE_BY_SPAN_Q12 >> 12
        w[at.FADE_Q8] = isqrt(place.link_var_q8 << 8) * place.shared_q8 * FADE_Q8 >> 16

    def guess_again(self) -> bool:
        """Before the first step: put the guessed noise right, and say if it was far too high.

        A step that expects far more noise than there is bends the map, and that is slow to wear off.
        """
        place = self._place
        if place.noise_known:
            return False
        guess_q8 = place.link_var_q8
        self._set_noise(*self._seen_noise_q8())
        place.noise_known = 3 * place.link_var_q8 >= 2 * guess_q8
        return not place.noise_known

    def learn(self, used: int) -> None:
        """From the sums that `pull_links` has left."""
        self._learn_loss()
        if self._settings.given("exponent_q8") is None:
            self._learn_exponent(used)
        var_q8, shared_q8 = self._seen_noise_q8()
        self._set_noise((self._place.link_var_q8 + 3 * var_q8) >> 2, shared_q8)
        self._place.noise_known = True

    def save(self) -> "list[int]":
        place = self._place
        return [place.loss_q8, place.link_var_q8, place.shared_q8, place.steeper_q8]

    def load(self, saved: "list[int]") -> None:
        place = self._place
        place.loss_q8 = clamp(saved[0], 0, 0xFFFF) or place.loss_q8
        self._set_noise(saved[1], clamp(saved[2], 0, 256))
        place.noise_known = True
        if self._settings.given("exponent_q8") is None:
            place.steeper_q8 = clamp(saved[3], -1024, 1016)

    def _seen_noise_q8(self) -> "tuple[int, int]":
        """The variance that fits the residuals, and the share of it that the radios do not explain.

        What is usual counts as one link towards the variance, but is no evidence of a building.
        """
        w, var_q8 = self._w, self._place.link_var_q8
        fitted_q8 = 2 * 256 + 5 * self._place.learned_q8()  # links' worth that both ends' fits have used up
        free_q8 = max(0, w[at.EXPECTED_Q8] - fitted_q8)
        squares_q8 = muldiv((var_q8 + w[at.PEER_VAR_Q8]) >> 1, w[at.MISFIT_Q8], 256)
        seen_q8 = muldiv(squares_q8 + min(self._usual_var_q8, 4 * var_q8), 256, free_q8 + 256)
        # The residuals are net of the neighbours' offsets, so the radios' part must be as well.
        radios_q8 = self._difference_var_q8() - w[at.OO_Q8] // max(1, w[at.PAIRS] - 1)
        return seen_q8, 256 - clamp(muldiv(radios_q8, free_q8, squares_q8 + 1), 0, 256)

    def _difference_var_q8(self) -> int:
        """The scatter of half the difference between a link's directions."""
        w = self._w
        if w[at.PAIRS] < 2:
            return _USUAL_OWN_VAR_Q8
        scatter_q8 = w[at.HH_Q8] - muldiv(w[at.H_Q8], w[at.H_Q8], w[at.PAIRS] << 8)
        return muldiv(max(0, scatter_q8), 256, max(256, w[at.PAIRS_KEPT_Q8] - 256))

    def _set_noise(self, var_q8: int, shared_q8: int) -> None:
        """The variance of a link's mean reading and the building's share of it, unless the settings say."""
        settings, place = self._settings, self._place
        correlation_q8 = settings.given("link_correlation_q8")
        if correlation_q8 is not None:
            # 2 c / (1 + c), since the mean of two directions has (1 + c) / 2 of one's variance.
            shared_q8 = (correlation_q8 << 9) // (256 + correlation_q8)
        one_way_q8 = 512 - shared_q8  # over the mean's variance: one direction has twice the radios' part
        if settings.given("link_noise_q8") is not None:
            var_q8 = muldiv(self._usual_var_q8, 256, one_way_q8)
        place.link_var_q8 = clamp(var_q8, 8, _MOST_LINK_VAR_Q8)
        place.shared_q8 = shared_q8
        place.noise_var_q8 = place.link_var_q8 * one_way_q8 >> 8

    def _learn_loss(self) -> None:
        """loss = the neighbourhood's level + the receiver's own offset + an offset that counts both ways."""
        settings, place, w = self._settings, self._place, self._w

        # The receiver's own shows between the directions, wherever the motes are.
        spread_q8, pairs = settings.offset_sd_q8, w[at.PAIRS]
        own_doubt_q8 = _RECEIVER_VAR_Q8 if spread_q8 is None else muldiv(spread_q8, spread_q8, 256)
        own_q8 = 0
        if pairs > 1:
            gain_q8 = muldiv(own_doubt_q8, 256, own_doubt_q8 + 4 * self._difference_var_q8() // pairs + 1)
            theirs_q8 = 0 if self._level_q8 is None else w[at.PEER_LOSS_Q8] - self._level_q8
            own_q8 = muldiv(2 * w[at.H_Q8] // pairs + theirs_q8, gain_q8, 256)
            own_doubt_q8 = own_doubt_q8 * (256 - gain_q8) >> 8

        # The rest is what the residuals ask for.
        fit_q8 = place.loss_q8 + muldiv(w[at.KSR_Q16], 256, w[at.KSS_Q16] + 16)
        fit_var_q8 = (1 << 24) // (w[at.KSS_Q16] + 16)
        mirrored_var_q8 = (place.link_var_q8 * place.shared_q8 >> 8) * _MIRRORED_Q8 >> 8
        level_q8, var_q8 = self._level_q8, own_doubt_q8 + mirrored_var_q8
        if level_q8 is None:  # the neighbours' mean stands in, and is itself in doubt
            level_q8 = w[at.PEER_LOSS_Q8]
            var_q8 += fit_var_q8
        rest_q8 = muldiv(fit_q8 - level_q8 - own_q8, var_q8, var_q8 + fit_var_q8)
        place.loss_q8 = clamp(level_q8 + own_q8 + rest_q8, 1, 0xFFFF)

        if settings.offset_q8 is not None:
            place.offset_var_q8 = 0
            return
        place.offset_q8 = own_q8 + muldiv(rest_q8, own_doubt_q8 + (mirrored_var_q8 >> 1), var_q8)
        place.offset_var_q8 = muldiv(own_doubt_q8, fit_var_q8, own_doubt_q8 + fit_var_q8) + (
            mirrored_var_q8 >> 2
        )

    def _learn_exponent(self, used: int) -> None:
        """Start from the neighbourhood's mean, and go half of the way that this mote's residuals point."""
        place, w = self._place, self._w
        mean_u_q8 = muldiv(w[at.KU_Q12], 4096, w[at.K_Q16] + 1) if self._level_q8 is None else 0
        prior_q8 = _EXPONENT_WEIGHT_Q8 // (used + 1) + 1  # the neighbours share it
        weight_q8 = max(0, w[at.KUU_Q8] - muldiv(w[at.KU_Q12], mean_u_q8, 4096)) + prior_q8
        force_q12 = w[at.KUR_Q12] - muldiv(w[at.KR_Q16], mean_u_q8, 4096) - (prior_q8 * place.steeper_q8 >> 4)
        new_q8 = w[at.PEER_STEEPER_Q8] + (place.steeper_q8 - w[at.PEER_STEEPER_Q8]) // (used + 1)
        new_q8 += muldiv(force_q12, 8, weight_q8)
        # An exponent from 1 to 6, and a difference that fits the byte in `Place.law`.
        new_q8 = clamp(new_q8, max(256 - w[at.EXPONENT_Q8], -1024), min(1536 - w[at.EXPONENT_Q8], 1016))
        place.loss_q8 = clamp(place.loss_q8 - muldiv(new_q8 - place.steeper_q8, mean_u_q8, 256), 1, 0xFFFF)
        place.steeper_q8 = new_q8
