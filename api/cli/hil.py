"""Run nodes on a device or in the emulator, and compare them with the reference bit for bit."""

import argparse
import math
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from estimesh.design.errors import InputError
from estimesh.wording import counted

from .arguments import add_board, add_build_folder, whole_number
from .console import Console, Outcome, table

if TYPE_CHECKING:
    from estimesh.codegen.build import Build
    from estimesh.harness.engines.network import Scenario
    from estimesh.harness.hil.session import HilResult

DEFAULT_TARGET = "cortex-m0plus"
SIMULATED_STEPS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_folder(parser)
    add = parser.add_argument
    add(
        "--node",
        metavar="NAME",
        action="append",
        required=True,
        help="a node that runs on a device; may be repeated. The others run on this machine",
    )
    add(
        "--port",
        metavar="URL",
        action="append",
        help="a serial port or pyserial URL, one per --node, in order (default: the emulator)",
    )
    add("--baud", type=whole_number(1), default=115200, help="default: %(default)s")
    add_board(parser, f"the core to emulate (default: {DEFAULT_TARGET})")
    add(
        "--log",
        metavar="LOG",
        type=Path,
        action="append",
        help="a recording; several are joined by time (default: a simulated plant)",
    )
    add("--by-time", action="store_true", help="place the log's rows on steps by their time stamps")
    add(
        "--steps",
        metavar="N",
        type=whole_number(1),
        help=f"stop after so many (default: {SIMULATED_STEPS}, or the whole log)",
    )
    add(
        "--timeout",
        metavar="SECONDS",
        type=_seconds,
        default=10.0,
        help="how long to keep asking a device that does not reply (default: %(default)g)",
    )
    add(
        "--boot-wait",
        metavar="SECONDS",
        type=partial(_seconds, zero=True),
        default=2.0,
        help="silence after opening a port, for a boot loader to end (default: %(default)g)",
    )
    add("--junit", metavar="FILE", type=Path, help="also write the result as JUnit XML")


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.harness.hil.session import Case
    from estimesh.storage.junit import junit_xml
    from estimesh.storage.output import check_writable, write_file

    if args.junit:
        check_writable(args.junit, inputs=tuple(args.log or ()))
    began = time.monotonic()
    try:
        result, places = _run(args, console)
    except BaseException as error:
        if args.junit:
            # A rig must not find an earlier run's pass here.
            case = Case("run", str(error) or "interrupted")
            write_file(args.junit, junit_xml("estimesh hil", [case], time.monotonic() - began, {}))
        raise
    if args.junit:
        properties: dict[str, object] = {"steps": result.steps}
        for name, report in result.devices.items():
            properties |= {f"{name}.device": places[name], f"{name}.retries": report.retries}
            times = report.round_trip_ms or {}
            properties |= {f"{name}.round_trip_ms.{key}": times[key] for key in times}
        seconds = time.monotonic() - began
        write_file(args.junit, junit_xml("estimesh hil", result.cases, seconds, properties))
    for name in (name for name, report in result.devices.items() if report.flushes):
        console.warn(
            f'the core of node "{name}" takes subnormal numbers for zero; that is no fault, but '
            "its bits differ from the reference's once a value decays to that size"
        )
    nodes = {name: {"device": places[name], **vars(r)} for name, r in result.devices.items()}
    data = {"steps": result.steps, "mismatch": result.mismatch, "nodes": nodes}
    return Outcome(data, _summary(result, places), result.failure)


def _run(args: argparse.Namespace, console: Console) -> tuple["HilResult", dict[str, str]]:
    """The result, and where each device node ran."""
    from estimesh.firmware.images.boards import find_board
    from estimesh.harness.hil.connect import Connection, connect
    from estimesh.harness.hil.session import run_hil, simulated_runs
    from estimesh.storage.build_folder import open_build

    build = open_build(args.folder)
    programs = [build.node(name) for name in args.node]
    ports = args.port or [None] * len(programs)
    if len(ports) != len(programs):
        given = f"{counted(len(programs), 'node')} and {counted(len(ports), 'port')}"
        raise InputError(f"{given} are named; give one --port for each --node, in the same order")
    if len(set(programs)) < len(programs) or (args.port and len(set(ports)) < len(ports)):
        raise InputError("name each node and each port once: a device runs one node")
    if args.by_time and not args.log:
        raise InputError("--by-time is for a recording; name one with --log")
    image_chosen = args.target or args.board or args.float_abi or args.cc
    if image_chosen and (args.port or build.language != "c"):
        console.warn(
            "--target, --board, --float-abi and --cc are ignored: they choose an emulated C image"
        )
    target = args.target or (None if args.board else DEFAULT_TARGET)
    board = find_board(target, args.board, args.float_abi)
    assert board
    local = f"emulated {board.name}" if build.language == "c" else "MicroPython on this machine"
    recording = [_recording(build, args, console)] if args.log else []
    simulated = partial(simulated_runs, build, args.steps or SIMULATED_STEPS)
    how = Connection(args.baud, args.timeout, board, args.cc, args.boot_wait)
    with ExitStack() as stack:
        devices, places = [], {}
        for program, port in zip(programs, ports, strict=True):
            console.progress(f"connecting to {program.name}")
            devices.append(stack.enter_context(connect(build, program, port, how)))
            places[program.name] = port or local
        result = run_hil(
            build.network, devices, lambda found: recording or simulated(found), console.progress
        )
        return result, places


def _recording(build: "Build", args: argparse.Namespace, console: Console) -> "Scenario":
    """Read whole, so that a fault in the file shows before any device is kept waiting."""
    import numpy as np

    from estimesh.harness.engines.network import plain_scenario
    from estimesh.harness.signals import Signals
    from estimesh.readers.logs.log import read_log

    problem, steps = build.design.problem, args.steps
    chunks = list(read_log(args.log, problem, console.warn, by_time=args.by_time))
    sensors = np.vstack([chunk.sensors for chunk in chunks])[:steps]
    inputs = np.vstack([chunk.inputs for chunk in chunks])[:steps]
    edges = np.cumsum([len(node.sensors) for node in problem.nodes])[:-1]
    signals = Signals(tuple(np.hsplit(sensors, edges)), inputs)
    return plain_scenario(", ".join(log.name for log in args.log), build.network, signals)


def _summary(result: "HilResult", places: dict[str, str]) -> str:
    kinds = ("min", "median", "p99", "max")
    rows = [
        [name, places[name], r.self_test, r.retries, *map((r.round_trip_ms or {}).get, kinds)]
        for name, r in result.devices.items()
    ]
    header = ["node", "device", "self-test", "retries", "round trip, ms: min", *kinds[1:]]
    steps = counted(result.steps, "step")
    verdict = (
        f"failed: {steps} agreed with the reference"
        if result.failure
        else f"passed: every output and frame equals the reference, bit for bit, in {steps}"
    )
    return f"{table(rows, header)}\n\n{verdict}"


def _seconds(text: str, zero: bool = False) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (0 < value <= 86400 or (zero and value == 0)):
        lowest = "at least" if zero else "above"
        raise argparse.ArgumentTypeError(f"must be {lowest} 0 and at most 86400, not {text!r}")
    return value
