"""The board as one Markdown table, and the ratios that sum it up."""

from collections.abc import Callable, Iterable

from scoreboard.board import FIRST_HOUR, LAST_HOUR, Board, over_centroid
from scoreboard.runs import OURS
from scoreboard.scoring import Scores

_METHODS = "strongest", "centroid", OURS
_ABSENT = "–"


def _ours(name: str, form: str) -> Callable[[Scores], str]:
    return lambda scores: form.format(scores[OURS][name]) if name in scores[OURS] else ""


def _one(method: str) -> Callable[[Scores], str]:
    return lambda scores: f"{scores[method]['error_m']:.2f}" if "error_m" in scores.get(method, {}) else ""


def _each(name: str, form: str, scale: int = 1) -> Callable[[Scores], str]:
    def cell(scores: Scores) -> str:
        if name not in scores[OURS]:
            return ""
        return " / ".join(form.format(scale * scores[m][name]) if m in scores else _ABSENT for m in _METHODS)

    return cell


def _ratio(scores: Scores) -> str:
    ratio = over_centroid(scores)
    return "" if ratio is None else f"{ratio:.2f}"


def _floor_changes(scores: Scores) -> str:
    return _each("floor_changes", "{:.1f}")(scores) + _ours("true_floor_changes", " ({:.1f})")(scores)


_COLUMNS: dict[str, Callable[[Scores], str]] = {
    **{f"{method}, m": _one(method) for method in _METHODS},
    "÷ centroid": _ratio,
    "inside": _ours("inside", "{:.0%}"),
    "worst tag, m": _ours("worst_m", "{:.2f}"),
    "right floor, %": _each("floor", "{:.0f}", 100),
    "floor changes (true)": _floor_changes,
    "right room, %": _each("room", "{:.0f}", 100),
    "map as typed, m": _ours("typed_map_m", "{:.2f}"),
    "map as refined, m": _ours("map_m", "{:.2f}"),
}


def text(board: Board) -> str:
    """A column that would be empty is left out."""
    rows = [*board.sites.items(), *board.scenes.items()]
    columns = {title: cell for title, cell in _COLUMNS.items() if any(cell(scores) for _, scores in rows)}
    lines = [_line(["", *columns]), "|" + "---|" * (len(columns) + 1)]
    lines += (_line([name, *(cell(scores) for cell in columns.values())]) for name, scores in rows)

    remarks = []
    if any({"floor", "room"} & scores[OURS].keys() for _, scores in rows):
        remarks.append(f"Three figures are {' / '.join(_METHODS)}. Floor changes are in 100 slots.")
    if ratio := board.scene_ratio("drawer", "open"):
        remarks.append(f"In the drawer, {OURS} has {ratio:.2f} times its error in the open.")
    if ratio := board.scene_ratio(LAST_HOUR, FIRST_HOUR):
        remarks.append(f"On the shelf, its last hour has {ratio:.2f} times the error of its first.")
    if ratio := board.geometric_mean():
        count = len(board.over_centroid())
        sites = "1 site" if count == 1 else f"{count} sites"
        remarks.append(f"Geometric mean of {OURS}'s error over the centroid's, at {sites}: {ratio:.3f}")
    return "\n".join([*lines, "", *remarks]).rstrip()


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
