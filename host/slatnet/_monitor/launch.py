"""From the command line to a running session. All input is checked before the output folder is touched."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from slatnet._files.input.nodes import read_nodes
from slatnet._files.input.remarks import Remarks
from slatnet._files.output.folder import OutputFolder
from slatnet._model import tuning
from slatnet._model.errors import InputError
from slatnet._model.ids import listed
from slatnet._model.settings_files import load_options, load_scenario
from slatnet._monitor.broker import parse_url
from slatnet._monitor.companion import SUFFIXES, read_companion
from slatnet._monitor.demo_source import Demo
from slatnet._monitor.espresense_source import EspresenseSource
from slatnet._monitor.floor_plan import FloorPlan, read_plans
from slatnet._monitor.gateway_source import Port
from slatnet._monitor.guide import Guide
from slatnet._monitor.home import Floor, Home
from slatnet._monitor.live import Live
from slatnet._monitor.publisher import Publisher
from slatnet._monitor.server import PageServer
from slatnet._monitor.session import Session, log
from slatnet._monitor.source import Network, Source
from slatnet._monitor.zones import read_zones

_STOREY_M = 3.5


@dataclass(frozen=True)
class Request:
    """The command's options. `slatnet monitor --help` describes them."""

    port: str | None
    readings: bool
    demo: bool
    espresense: str | None
    scenario: str
    seed: int
    speed: float
    nodes: Path | None
    floor: str | None
    tags: Sequence[str]
    radio: Path | None
    filter_name: str | None
    overrides: Sequence[str]
    listen: str
    allow_hosts: Sequence[str]
    plans: Sequence[str]
    plan_widths_m: Sequence[float]
    plan_origins_m: Sequence[tuple[float, float]]
    reach_m: float | None
    zones: Path | None
    mqtt: str | None
    mqtt_prefix: str
    discovery_prefix: str | None
    away_s: float | None
    out: Path | None
    as_json: bool
    slots: int | None


def launch(request: Request) -> None:
    publisher = folder = None
    plans = read_plans(request.plans, request.plan_widths_m, request.plan_origins_m)
    home = _read_home(request)
    if request.mqtt:
        discovery_prefix = request.discovery_prefix or home.discovery_prefix or "homeassistant"
        publisher = Publisher(parse_url(request.mqtt, "--mqtt"), request.mqtt_prefix, discovery_prefix)

    with ExitStack() as stack:
        server = stack.enter_context(PageServer(request.listen, request.allow_hosts))
        source = stack.enter_context(closing(_open_source(request, home)))
        network = replace(source.network, reach_m=request.reach_m or source.network.reach_m)
        home = home.fitted_to(network.nodes)
        server.add_plans([_on_its_floor(plan, home, network) for plan in plans])
        live = Live(network, home.zones, home.floors, home.away_s or 0.0)
        if publisher:
            stack.enter_context(publisher)
        stop = stack.enter_context(_stop_on_signals())
        if request.out:
            folder = OutputFolder(
                request.out,
                network.nodes,
                network.options,
                title=network.title,
                recording=True,
                ranges=network.ranges,
                live=True,
                inputs=[path for path in (request.nodes, request.radio) if path],
            )
            stack.enter_context(folder)

        guide = stack.enter_context(closing(Guide(live, request.out or Path("out"), _installing(request))))
        server.obey = guide.obey
        if isinstance(source, Port):
            source.wants_readings = lambda: request.readings or guide.walking

        stack.enter_context(_log_to_stderr())
        log.info("The page is at %s  Ctrl-C stops the monitor.", server.url)
        log.info("For a calibration walk, open %s and keep that key to yourself.", server.keyed_url)
        if server.public:
            log.warning("It has no login: anyone who can reach %s sees where the tags are.", request.listen)
        lines = sys.stdout if request.as_json else None
        hints = [*home.hints, *_misfits(network)]
        Session(source, live, server, folder, publisher, lines, hints, guide).watch(stop, request.slots)


def _read_home(request: Request) -> Home:
    """The nodes, if the source needs them, and the zones: those of --zones, or else the companion's rooms."""
    home = Home()
    if request.nodes:
        home = (read_companion if _is_companion(request.nodes) else _read_table)(request.nodes, request.floor)
    if request.zones and _is_companion(request.zones):
        rooms = read_companion(request.zones, request.floor)
        home = replace(home, zones=rooms.zones, floors=rooms.floors, outline=rooms.outline)
        if not _is_companion(request.nodes):
            home = replace(home, away_s=rooms.away_s, discovery_prefix=rooms.discovery_prefix)
    elif request.zones:
        home = replace(home, zones=read_zones(request.zones))
    if request.floor:
        if not home.floors:
            raise InputError("--floor needs the companion's config.yaml, or a nodes file with floors")
        floor = home.floors[0]
        zones = [
            replace(z, floor=floor.id) for z in home.zones if z.floor is None or floor.is_called(z.floor)
        ]
        home = replace(home, zones=zones)
    return replace(home, away_s=request.away_s or home.away_s)


def _is_companion(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in SUFFIXES


def _read_table(path: Path, floor: str | None) -> Home:
    remarks = Remarks()
    nodes = read_nodes(path, remarks)
    floors = [Floor(name, name) for name in dict.fromkeys(node.floor for node in nodes) if name is not None]
    if floor is None or not floors:
        return Home(nodes, hints=remarks.notes)
    if not (chosen := [each for each in floors if each.is_called(floor)][:1]):
        raise InputError(f"{path}: no floor is called {floor!r}; it has {listed(f.id for f in floors)}")
    kept = [node._replace(floor=None) for node in nodes if node.floor == chosen[0].id]
    others = [node.id for node in nodes if node.floor != chosen[0].id]
    return Home(kept, floors=chosen, passed_over=others, hints=remarks.notes)


def _open_source(request: Request, home: Home) -> Source:
    if request.port is not None:
        return Port(request.port)
    if request.espresense is not None:
        options = load_options(request.radio, request.overrides, request.filter_name)
        return EspresenseSource(parse_url(request.espresense, "--espresense"), home, options, request.tags)
    scenario = load_scenario(request.scenario, request.overrides, request.filter_name)
    return Demo(Path(request.scenario).stem, scenario, request.seed, request.speed)


def _on_its_floor(plan: FloorPlan, home: Home, network: Network) -> FloorPlan:
    if plan.floor is None:
        return plan
    for floor in home.floors:
        if floor.is_called(plan.floor):
            return replace(plan, floor=floor.id if network.has_floors else None)
    known = listed(floor.id for floor in home.floors) or "none"
    raise InputError(f"--plan: no floor is called {plan.floor!r}; the motes are on {known}")


def _misfits(network: Network) -> Iterator[str]:
    """Settings that have no effect, or do not go with the motes."""
    options = network.options
    yield from tuning.notes(options)
    yield from options.map.misfits(network.nodes) if options.map else ()
    if strangers := sorted(set(options.radio.offsets_db) - {node.id for node in network.nodes}):
        yield f"radio.offsets_db has no effect for ids that are not motes: {listed(strangers, 4)}."
    heights_m = [node.z_m for node in network.nodes if node.z_m is not None]
    if not heights_m or network.has_floors:
        return
    if options.tag_height_m is not None:
        gap_m = min(abs(z_m - options.tag_height_m) for z_m in heights_m)
        if gap_m > _STOREY_M:
            yield f"tag_height_m is {gap_m:.1f} m from the nearest mote's z; both count from one level."
    if (span_m := max(heights_m) - min(heights_m)) > _STOREY_M:
        yield f"The motes' heights span {span_m:.1f} m. If they are on several floors, say which is on which."


def _installing(request: Request) -> tuple[str, str]:
    if request.port is not None:
        advice = "Stop the monitor, and flash each mote again with the options that it had and this file:"
        return advice, "slatnet flash --port PORT --id ID --nodes {nodes} --radio {radio}"
    if request.espresense is not None:
        return "Start the monitor again with this option added:", "--radio {radio}"
    advice = "Real motes take it from slatnet flash --radio. The demo's walk can be replayed with it:"
    return advice, "slatnet replay --nodes {nodes} --log {log} --truth {truth} --radio {radio}"


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM ends the run between two slots. A second ends it at once."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        restore()
        # The interrupted code may hold the event's lock, so another thread sets it.
        threading.Thread(target=stop.set).start()

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, handle)
    try:
        yield stop
    finally:
        restore()


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
