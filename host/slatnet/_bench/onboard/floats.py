"""One head update of `slat` as it would be written in plain float MicroPython, to be raced against.

It takes the same steps over the same rows and points as the kernels, and is written for speed: scalars in
locals, tuples unpacked by the loop, constants hoisted, and no call in an inner loop but to `math`. It does
less. It knows only `paper`, where the radio model is given and there are no shadows, floors or maps, and it
neither looks for a lost tag, nor learns from the update, nor packs a hand-off.
Lengths are in metres from the head.
"""

# MicroPython has neither starred displays nor zip(strict=).

from math import cos, erfc, exp, log, pi, sin, sqrt

from slatcore.filters.slat import state as at
from slatcore.filters.slat.tuning import workspace
from slatcore.fixed.scalar import unpack_var
from slatcore.protocol import track
from slatcore.settings import Settings
from slatcore.survey import links

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Floats = tuple[float, ...]

_TUNED = [word_q8 / 256 for word_q8 in workspace(Settings({}))]
_FADE, _PEAK = _TUNED[at.FADE] ** 2, _TUNED[at.PEAK] ** 2
_VARIANCES = [unpack_var(code) / 16384 for code in range(256)]
_DOUBTS = [min(max(variance, 1 / 64), 128) for variance in _VARIANCES]
_ROUNDS, _MAX_ROWS = 5, 72
_ROOT_2, _HAZARD = sqrt(2), sqrt(2 / pi)


def _spiral(count: int) -> "list[tuple[float, float]]":
    squares = [-log((k + 0.5) / (count // 4)) for k in range(count // 4)]
    points = []
    for k, square in enumerate(squares):
        radius, angle = sqrt(2 * square * len(squares) / sum(squares)), k * pi * (sqrt(5) - 1) / 4
        points += [(radius * cos(angle + i * pi / 2), radius * sin(angle + i * pi / 2)) for i in range(4)]
    return points


_POINTS = _spiral(32)


def lead(filter: "Any", state: track.Track) -> "Floats":
    """The position from the network's origin, and then its covariance."""
    settings, place, data = filter.settings, filter.place, state.handoff
    noise_var, spacing = (settings.noise_q8 / 256) ** 2, settings.spacing_q7 / 128
    radio = settings.tag_loss_q8 / 256, settings.exponent_q8 / 256 * 5 / log(10), settings.tag_limit_q8 / 256
    heard, silent, box, trend = _gather(filter, state)

    moving, age = min(max(2 * (trend - _TUNED[at.STILL]), 1 / 256), 1), state.age_slots or 1
    speed_x, speed_y = (_speed(code) * moving * (age <= 2) for code in data[7:9])
    due_x = _near(data[0] | data[1] << 8, place.x_q7) + speed_x * age
    due_y = _near(data[2] | data[3] << 8, place.y_q7) + speed_y * age
    old_xx, old_yy = _VARIANCES[data[4]], _VARIANCES[data[5]]
    old = old_xx, sqrt(old_xx * old_yy) * (data[6] - 128) / 128, old_yy
    stride = (_TUNED[at.DRIFT] * spacing) ** 2 * age * (moving + (age - 1) / 8)
    stride += _TUNED[at.SWERVE] * moving * age * (speed_x * speed_x + speed_y * speed_y)
    dash = stride + _TUNED[at.DASH] * moving * spacing * spacing

    near_x, near_y = _centroid(heard)
    share = 0.25 / (1 + 3 * spacing * spacing / (old_xx + old_yy + 2 * dash))
    start = due_x + share * (near_x - due_x), due_y + share * (near_y - due_y)
    worth = max(moving, 1 / 3)
    fit, move, terms = _fit(heard, radio, noise_var, worth, (due_x, due_y), old, start, stride, dash)

    predicted = old[0] + move[0], old[1] + move[1], old[2] + move[2]
    walls = _TUNED[at.WALLS] / 4 * (1 - (old_xx + old_yy) / (predicted[0] + predicted[2]))
    margin = _TUNED[at.MARGIN] * spacing
    box = box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin, walls, 25 / spacing**2
    prior = (due_x, due_y) + _inverse(*predicted)  # noqa: RUF005
    x, y, xx, xy, yy = _sample(terms, silent, radio, sqrt(2 * noise_var), worth, fit, prior, box)
    return place.x_q7 / 128 + x, place.y_q7 / 128 + y, xx, xy, yy


def _speed(code: int) -> float:
    return (code - 128) * abs(code - 128) / 2048


def _near(word: int, origin_q7: int) -> float:
    return (((word - origin_q7 + 32768) & 0xFFFF) - 32768) / 128


def _inverse(xx: float, xy: float, yy: float) -> "tuple[float, float, float]":
    scale = 1 / (xx * yy - xy * xy)
    return yy * scale, -xy * scale, xx * scale


def _gather(filter: "Any", state: track.Track) -> "tuple[list[Floats], list[Floats], Floats, float]":
    """The motes that reported, the neighbours that did not, the box round them all, and the mean trend."""
    place, reports, table = filter.place, state.reports, filter.links.table
    x_q7, y_q7 = place.x_q7, place.y_q7
    known = {table[row + links.NUMBER]: row for row in range(0, filter.links.count * links.ROW, links.ROW)}
    heard: list[Floats] = []
    trends = 0
    for row in range(0, state.report_count * track.ROW, track.ROW):
        sender, x, y, reading, _, shape, own_1, own_2 = reports[row : row + track.ROW]
        doubt, stranger = _DOUBTS[shape >> 8], known.pop(sender, None) is None and row > 0
        lift = ((shape & 255) / 8 - 16) ** 2 + 2 * doubt + 0.125
        offset = (own_1 >> 6 & 511) / 4 - 64
        heard.append((_near(x, x_q7), _near(y, y_q7), lift, offset, reading / 256, doubt, stranger))
        trends += own_2 >> 5 & 31
    silent: list[Floats] = []
    for row in sorted(known.values()):
        shape, loss_q8 = table[row + links.SHAPE], table[row + links.LOSS]
        lift = ((shape & 255) / 8 - 16) ** 2 + 2 * _DOUBTS[shape >> 8] + 0.125
        offset = (loss_q8 - place.loss_q8 + place.offset_q8) / 256 if loss_q8 else 0
        silent.append((_near(table[row + links.X], x_q7), _near(table[row + links.Y], y_q7), lift, offset))
    xs, ys = [row[0] for row in heard + silent], [row[1] for row in heard + silent]
    box = min(xs), min(ys), max(xs), max(ys)
    return heard, silent[: _MAX_ROWS - len(heard)], box, trends / (2 * len(heard))


def _centroid(heard: "list[Floats]") -> "tuple[float, float]":
    total = sum_x = sum_y = 0.0
    for x, y, _, offset, reading, _, _ in heard:
        weight = exp((offset - reading) / 5)
        total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
    return sum_x / total, sum_y / total


def _fit(
    heard: "list[Floats]",
    radio: "Floats",
    noise_var: float,
    worth: float,
    due: "Floats",
    old: "Floats",
    start: "Floats",
    stride: float,
    dash: float,
) -> "tuple[Floats, Floats, list[Floats]]":
    """The variational rounds. Returns the fit, the move's covariance, and the rows for `_sample`."""
    (level, half_slope, limit), (x, y), deviation = radio, start, sqrt(noise_var)
    usual_var = 0.02 * noise_var + 2**-10
    common, common_var, move_xx, move_xy, move_yy = (
        0.0,
        usual_var + _TUNED[at.JUMP] * noise_var,
        dash,
        0.0,
        dash,
    )
    for _ in range(_ROUNDS):
        a, b, c = _inverse(old[0] + move_xx, old[1] + move_xy, old[2] + move_yy)
        force_x, force_y = a * (due[0] - x) + b * (due[1] - y), b * (due[0] - x) + c * (due[1] - y)
        xx, xy, yy, with_x, with_y, total, force = a, b, c, 0.0, 0.0, 1 / common_var, -common / common_var
        terms: list[Floats] = []
        for mote_x, mote_y, lift, offset, reading, doubt, stranger in heard:
            dx, dy = x - mote_x, y - mote_y
            span = dx * dx + dy * dy + lift
            expected, slope = level + offset + half_slope * log(span) + common, 2 * half_slope / span
            z = min(max((limit - expected) / deviation, -2.5), 4)
            luck = deviation * _HAZARD * exp(-z * z / 2) / erfc(-z / _ROOT_2)
            residual, var = reading - expected + luck, noise_var + slope * slope * span * doubt
            k = worth / max(var, residual * residual / (_FADE if residual > 0 else _PEAK))
            terms.append((mote_x, mote_y, lift, level + offset, reading, luck, k, 1 / var, stranger))
            gx, gy = slope * dx, slope * dy
            kx, ky = k * gx, k * gy
            xx, xy, yy, with_x, with_y = xx + kx * gx, xy + kx * gy, yy + ky * gy, with_x + kx, with_y + ky
            force_x, force_y = force_x + kx * residual, force_y + ky * residual
            total, force = total + k, force + k * residual
        tie_x, tie_y = with_x / total, with_y / total
        xx, xy, yy = _inverse(xx - with_x * tie_x, xy - with_x * tie_y, yy - with_y * tie_y)
        force_x, force_y = force_x - tie_x * force, force_y - tie_y * force
        dx, dy = xx * force_x + xy * force_y, xy * force_x + yy * force_y
        x, y, common = x + dx, y + dy, common + force / total - tie_x * dx - tie_y * dy
        total -= 1 / common_var
        common_var = (usual_var + common * common + 1 / (total + 1 / common_var)) / 2

        p, q = move_xx * a + move_xy * b, move_xx * b + move_xy * c
        r, s = move_xy * a + move_yy * b, move_xy * b + move_yy * c
        dx, dy = x - due[0], y - due[1]
        a, b, c = (
            dx * dx + xx - old[0] - move_xx,
            dx * dy + xy - old[1] - move_xy,
            dy * dy + yy - old[2] - move_yy,
        )
        move_xx = (2 * stride + move_xx + p * p * a + 2 * p * q * b + q * q * c) / 3
        move_xy = (move_xy + p * r * a + (p * s + q * r) * b + q * s * c) / 3
        move_yy = (2 * stride + move_yy + r * r * a + 2 * r * s * b + s * s * c) / 3
    return (x, y, xx, xy, yy, common_var, total + 1 / common_var), (move_xx, move_xy, move_yy), terms


def _sample(
    terms: "list[Floats]",
    silent: "list[Floats]",
    radio: "Floats",
    spread: float,
    worth: float,
    fit: "Floats",
    prior: "Floats",
    box: "Floats",
) -> "Floats":
    (level, half_slope, limit), (mean_x, mean_y, xx, xy, yy, common_var, total) = radio, fit
    (due_x, due_y, a, b, c), (west, south, east, north, walls, per_m2) = prior, box
    root_xx = 1.5 * sqrt(xx)
    root_yx, root_yy = root_xx * xy / xx, 1.5 * sqrt(yy - xy * xy / xx)
    cloud = []
    for u, v in _POINTS:
        x, y = mean_x + root_xx * u, mean_y + root_yx * u + root_yy * v
        common, misses = 0.0, []
        for mote_x, mote_y, lift, base, reading, luck, k, precision, stranger in terms:
            dx, dy = x - mote_x, y - mote_y
            miss = reading - base - half_slope * log(dx * dx + dy * dy + lift)
            common += k * (miss + luck)
            misses.append((miss, precision, reading if stranger else 0))
        common, cost = common / total, 0.0
        for miss, precision, stranger in misses:
            miss -= common
            square, gate = miss * miss * precision, _FADE if miss > 0 else _PEAK
            cost += (square if square < gate else gate * (1 + log(square / gate))) / 2
            if stranger:
                cost += log(0.02 + 0.49 * erfc((stranger - miss - limit) / spread))
        for mote_x, mote_y, lift, offset in silent:
            dx, dy = x - mote_x, y - mote_y
            expected = level + offset + common + half_slope * log(dx * dx + dy * dy + lift)
            cost -= log(0.02 + 0.49 * erfc((limit - expected) / spread))
        dx, dy = x - due_x, y - due_y
        cost = worth * cost + (a * dx * dx + 2 * b * dx * dy + c * dy * dy - u * u - v * v) / 2
        dx, dy = x - min(max(x, west), east), y - min(max(y, south), north)
        cloud.append(
            (cost + common * common / (2 * common_var) + walls * log(1 + (dx * dx + dy * dy) * per_m2), x, y)
        )

    least = min(cloud)[0]
    total = sum_x = sum_y = xx = xy = yy = 0.0
    for cost, x, y in cloud:
        weight = exp(least - cost)
        total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
    x, y = sum_x / total, sum_y / total
    return x, y, xx / total - x * x, xy / total - x * y, yy / total - y * y
