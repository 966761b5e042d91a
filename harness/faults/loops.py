"""The plant and the network of a fault run, each with its loop in C."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...codegen.build import Build
from ...codegen.program.numbers import Raw, to_real
from ...codegen.protocol.frames import HEADER, Receipt, frame_size
from ...codegen.templating import runtime_file
from ...design.numerics.arrays import Matrix
from ..engines.compiled import HOST_FOLDER, CompiledNetwork
from ..engines.network import raw_signals
from ..signals import Plant, PlantRun, Signals

SOURCE = HOST_FOLDER / "faults.c"
_REACH = 0.6
"""The share of its range at which the plant is moved back."""
_INPUT_STEPS = 2000
"""The inputs repeat after so many steps."""


def open_network(build: Build, library: Path) -> CompiledNetwork:
    """Fresh nodes, from a library that was compiled with SOURCE."""
    declarations = re.split(r"/\* cdef \w+ \*/", runtime_file("host/faults.h"))[1]
    return CompiledNetwork(build.network, library, declarations)


class EndlessPlant:
    """The modelled plant under noise and inputs, for any number of steps.

    An unstable plant would soon leave every range. So whenever it strays, it is moved back to its
    operating point, and every node's estimate is moved by as much, which leaves each error as it
    was. Only an observer's state can be moved so; other filters are for stable plants.
    """

    def __init__(self, build: Build, compiled: CompiledNetwork, rng: np.random.Generator) -> None:
        self._problem = problem = build.design.problem
        self._plant = plant = Plant(problem)
        self._sampled, self._compiled, self._rng = plant.sampled, compiled, rng
        self._inputs = plant.run(_INPUT_STEPS, rng).signals.u
        self._x = np.zeros(len(problem.plant.states))
        self._limit, self._grain = np.full_like(self._x, np.inf), np.zeros_like(self._x)
        if all(gains.observer for gains in build.design.filters):
            self._limit = _REACH * plant.extent
            if build.network.number.fixed:
                scales = [[s.scale for s in program.states] for program in build.network.nodes]
                self._grain = np.max(scales, axis=0)

    def advance(self, steps: NDArray[np.int64]) -> tuple[PlantRun, Matrix]:
        """The next steps, and how far the plant was moved just before each."""
        plant, sampled, ffi = self._problem.plant, self._sampled, self._compiled.ffi
        noise = self._rng.standard_normal((len(steps), sampled.E.shape[1]))
        u = self._inputs[steps % _INPUT_STEPS]
        push = noise @ sampled.E.T + (u - plant.input_operating_point) @ sampled.B.T
        x, moves = np.zeros((len(steps) + 1, len(self._x))), np.zeros(push.shape)
        x[0] = self._x
        arrays = (sampled.A, push, self._limit, self._grain, x, moves)
        pointers = [ffi.from_buffer("double[]", np.ascontiguousarray(a)) for a in arrays]
        self._compiled.library.fault_plant(len(steps), len(self._x), *pointers)
        self._x, x = x[-1].copy(), x[:-1] + plant.operating_point
        y = self._plant.read(x, u, noise, self._rng)
        return PlantRun(Signals(y, u), x), moves


@dataclass(frozen=True, eq=False)
class Response:
    """What a network did, with a row per step."""

    outputs: tuple[Matrix, ...]
    status: NDArray[np.uint16]
    receipts: NDArray[np.uint16]
    """How many frames met with each Receipt."""


class FaultyNetwork:
    """Nodes that transmit when polled or on their own clock, heard by all their listeners."""

    def __init__(self, compiled: CompiledNetwork) -> None:
        self._compiled, self._network = compiled, compiled.network
        ffi, library, number = compiled.ffi, compiled.library, compiled.network.number
        programs = compiled.network.nodes
        # cffi frees what it allocated once Python drops it, whatever points to it from C.
        self._owned: list[Any] = []

        def new(kind: str, content: object) -> Any:
            self._owned.append(ffi.new(kind, content))
            return self._owned[-1]

        nodes, links, self._estimates = [], [], []
        for i, (program, node) in enumerate(zip(programs, compiled.nodes, strict=True)):
            size, schedule = frame_size(len(program.states), number), program.schedule
            nodes.append((node.instance, schedule.own_clock, new("uint8_t[]", size)))
            room = library.FAULT_MOST_HELD * size
            links += [(i, j, 0, new("uint8_t[]", room)) for j in schedule.neighbours]
            memory, offset = ffi.buffer(node.instance), library.host_node(i).x_offset
            self._estimates.append(np.frombuffer(memory, number.dtype, len(program.states), offset))
        tables = (new("fault_node_t[]", nodes), new("fault_link_t[]", links), len(links))
        self._state = new("fault_network_t *", tables)

    @property
    def flips(self) -> tuple[int, int]:
        """How many frames have arrived with one bit wrong, and how many of those were accepted."""
        return int(self._state.flipped), int(self._state.flipped_accepted)

    def run(
        self,
        signals: Signals,
        events: NDArray[np.uint8],
        moves: Matrix,
        marks: Sequence[int],
        visit: Callable[[], None],
    ) -> Response:
        """Go on for one step per row. `moves` is the plant's. `visit` precedes each marked row."""
        ffi, network, state = self._compiled.ffi, self._network, self._state
        y, u = (list(map(np.ascontiguousarray, rows)) for rows in raw_signals(network, signals))
        z = [np.zeros((len(events), len(p.outputs)), network.number.dtype) for p in network.nodes]
        status = np.zeros(events.shape, np.uint16)
        receipts = np.zeros((len(events), len(Receipt)), np.uint16)
        for i, rows in enumerate(zip(y, u, z, strict=True)):
            state.nodes[i].y, state.nodes[i].u, state.nodes[i].z = map(ffi.from_buffer, rows)
        state.events = ffi.from_buffer("uint8_t[]", events)
        state.status, state.receipts = (
            ffi.from_buffer("uint16_t[]", a) for a in (status, receipts)
        )
        first = 0
        for row in sorted({*np.flatnonzero(moves.any(axis=1)).tolist(), *marks}):
            self._compiled.library.fault_run(state, first, row)
            first = row
            if moves[row].any():
                self._move(moves[row])
            if row in marks:
                visit()
        self._compiled.library.fault_run(state, first, len(events))
        outputs = (
            to_real(p.number, p.outputs, raw) for p, raw in zip(network.nodes, z, strict=True)
        )
        return Response(tuple(outputs), status, receipts)

    def clocks(self) -> list[int]:
        """The step counter that each node ought to have: that of the root of its clock's tree."""
        return [self._counter(self._clock_root(i)) for i in range(len(self._network.nodes))]

    def set_clocks(self, counters: Sequence[int]) -> None:
        """Move the step counters that differ from these."""
        for i, counter in enumerate(counters):
            if counter != self._counter(i):
                self._compiled.nodes[i].set_step(counter)

    def _counter(self, node: int) -> int:
        return int(HEADER.unpack_from(self._compiled.nodes[node].send())[-1])

    def _clock_root(self, node: int) -> int:
        while (schedule := self._network.nodes[node].schedule).clock_slot is not None:
            node = schedule.neighbours[schedule.clock_slot]
        return node

    def _move(self, move: Raw) -> None:
        number = self._network.number
        for program, x in zip(self._network.nodes, self._estimates, strict=True):
            moved = x + move / [signal.scale for signal in program.states]
            x[:] = np.clip(moved, number.lowest, number.highest) if number.fixed else moved
