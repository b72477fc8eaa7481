"""Every kernel gives its source's bytes when expanded, as ARM, RISC-V and Xtensa code, and under Numba."""

import copy
import importlib
import pkgutil
import random
from array import array
from functools import cache
from pathlib import Path
from types import FunctionType

import pytest

import slatcore
from slatcore.filters import MODULES
from slatcore.fixed.viper import KERNELS, halfwords
from slatcore.protocol import frames
from slatnet._bench import workloads
from slatnet._toolchain import jit, kernel_swap
from support import fuzz, maps
from support.checked import KernelFault, checked
from support.machines import ARCHITECTURES, machine

SMALL = ["motes=14", "field_m=16", "survey_slots=22", "slots=4"]
# As far from `paper` as a scenario may be.
HARSH = ["field_m=300", "placement_sd_m=30", "speed_mps=100", "radio.sigma_db=15", "radio.exponent=1.2"]
HARSH += ["radio.tag_floor_dbm=-110", "radio.link_floor_dbm=-110", "air.impossible=0.1", "loss=0.2"]
UNTOLD = ['unknown=["p0_dbm", "tag_p0_dbm", "sigma_db", "offset_sd_db", "correlation"]', "air.packets=3"]
MAP = maps.override(f"m{number:02}" for number in range(1, 15))
SCENES = [
    ("paper", SMALL, "slat"),
    ("paper", [*SMALL, *UNTOLD, "survey_slots=0"], "slat"),
    ("paper", [*SMALL, *UNTOLD, "motes=20", "neighbours=16"], "slat"),
    ("paper", SMALL + HARSH, "slat"),
    ("paper", [*SMALL, "survey_slots=0", "placement_sd_m=4", MAP], "slat"),
    ("vfisltt", [*SMALL, "ranging.blocked=0.2", "ranging.offset_sd_m=1"], "slat"),
    ("paper", [*SMALL, "slots=14", "speed_mps=0", "outline=[[0, 4], [12, 0], [16, 12], [8, 9]]"], "slat"),
    ("paper", [*SMALL, *UNTOLD, "radio.correlation=0.8", "radio.sigma_db=6"], "slat"),
    ("townhouse", ["survey_slots=0", "slots=5", "tags=1"], "slat"),
    ("paper", SMALL, "dvaslat"),
    ("paper", SMALL + HARSH, "dvaslat"),
    ("vfisltt", SMALL, "vfisltt"),
    ("paper", SMALL, "rot-mmpf"),
    *(("aqvf", SMALL, name) for name in ("aqvf", "qvf-r", "bvf")),
    ("rot-mmpf", ["slots=4"], "rot-mmpf"),
]

EDGES = {
    int: [0, 1, -1, 255, 32767, -32768, 65535, 1 << 28, -(1 << 28), 2**30 - 1, -(2**30)],
    "B": [0, 1, 127, 128, 255],
    "H": [0, 1, 32767, 32768, 65535],
    "i": [0, 1, -1, 65535, 22000, -22000, 1 << 28, -(1 << 28), 2**30 - 1, -(2**30)],
}
EXTREMES_EACH = 8


def interpreted(kernel):
    return kernel


@cache
def as_written(kernel):
    """Plain Python, in which every named operation is a call."""
    path = kernel.__code__.co_filename
    codes = compile(Path(path).read_text(encoding="utf-8"), path, "exec").co_consts
    return FunctionType(
        next(c for c in codes if getattr(c, "co_name", "") == kernel.__name__), kernel.__globals__
    )


def live(kernel):
    """The kernel that the checker has swapped."""
    return kernel.__globals__[kernel.__name__]


def pushed(call, rng):
    """The call with some of its numbers at the ends of their ranges."""
    arguments = list(copy.deepcopy(call.arguments))
    for index in rng.choices(range(len(arguments)), k=2):
        value = arguments[index]
        if isinstance(value, int):
            arguments[index] = rng.choice(EDGES[int])
        elif isinstance(value, array | bytearray):
            for at in rng.choices(range(len(value)), k=1 + len(value) // 8):
                value[at] = rng.choice(EDGES[getattr(value, "typecode", "B")])
    return workloads.Call(call.kernel, tuple(arguments))


def overhear():
    """The kernels that only a board's own ears need."""
    fuzz.everything(seed=1, rounds=200)
    codec = frames.Codec(b"a key")
    echo = codec.seal(
        frames.ECHO, 0, 0, 0, 9, frames.pack_echo(3, 9000, False) + frames.pack_echo(300, 9000, True)
    )
    assert [frames.has_echo(echo, number, len(echo)) for number in (3, 4, 300)] == [1, 0, 1]
    assert codec.is_authentic(echo) and not codec.is_authentic(echo[:-1] + b"?")
    rows = halfwords(8 * 3)
    for count, sender in enumerate((7, 0x3FFF, 7)):
        report = codec.seal(frames.REPORT, 2, frames.SLOT_MASK, 200, sender, bytes(range(240, 254)))
        assert frames.add_report(report, rows, count) == (count < 2)
    assert [frames.has_report(rows, 2, sender) for sender in (7, 8, 0x3FFF)] == [1, 0, 1]
    peeks = [frames.peek_report(report, len(report), slot) for slot in (frames.SLOT_MASK, 5)]
    assert peeks == [2 << 8 | 200, -1]


@pytest.fixture(scope="module")
def real_calls():
    calls = []
    for scene in SCENES:
        with workloads.sampled(growth=8) as more:
            workloads.emulate(*scene)
        calls += more
    with workloads.sampled(growth=1.5) as more:
        overhear()
    return calls + more


@pytest.fixture(scope="module")
def extreme_calls(real_calls):
    """Those that keep the rules of 32 bits, however narrowly."""
    rng, kept = random.Random(7), []
    with checked(most_loops=5000):
        for kernel in dict.fromkeys(call.kernel for call in real_calls):
            models, enough = [call for call in real_calls if call.kernel is kernel], len(kept) + EXTREMES_EACH
            for _ in range(200):
                call = pushed(rng.choice(models), rng)
                try:
                    call.outcome(live)
                except KernelFault:
                    continue
                kept.append(call)
                if len(kept) == enough:
                    break
    return kept


@pytest.fixture(scope="module")
def expected(real_calls, extreme_calls):
    with jit.interpreted():
        return [(call, call.outcome(as_written)) for call in real_calls + extreme_calls]


def test_no_filter_or_kernel_is_left_out(real_calls, extreme_calls):
    for module in pkgutil.walk_packages(slatcore.__path__, "slatcore."):
        importlib.import_module(module.name)
    assert {name for _, _, name in SCENES} == set(MODULES)
    for calls in (real_calls, extreme_calls):
        assert (
            set(map(kernel_swap.full_name, KERNELS)) - {kernel_swap.full_name(c.kernel) for c in calls}
            == set()
        )


def test_real_calls_keep_within_32_bits(real_calls):
    with checked():
        for call in real_calls:
            call.outcome(live)


def test_expansion_changes_no_byte(expected):
    assert {
        kernel_swap.full_name(c.kernel) for c, outcome in expected if c.outcome(interpreted) != outcome
    } == set()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_machine_code_gives_the_same_bytes(expected, architecture):
    runner = machine(architecture).runner
    assert {
        kernel_swap.full_name(c.kernel) for c, outcome in expected if c.outcome(runner) != outcome
    } == set()


@pytest.mark.skipif(not jit.available(), reason="Numba is not installed, or SLATNET_JIT is 0")
def test_numba_gives_the_same_bytes(expected):
    assert {
        kernel_swap.full_name(c.kernel) for c, outcome in expected if c.outcome(jit.compiled) != outcome
    } == set()
