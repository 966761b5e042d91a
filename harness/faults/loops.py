"""The plant and the network of a fault run, each with its loop in C."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...codegen.build import Build
from ...codegen.program.numbers import Raw, to_real
from ...codegen.protocol.frames import Receipt
from ...codegen.templating import runtime_file
from ...design.model.network import Design
from ...design.numerics.arrays import Matrix
from ..engines.compiled import HOST_FOLDER, CompiledNetwork
from ..engines.network import raw_signals
from ..signals import Plant, PlantRun, Signals
from .events import Events, clock_slack
from .plan import clock_path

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

    An unstable plant or a drifting input would soon leave every range. So whenever one strays, all
    are moved back to their operating points, and every node's estimate is moved by as much, which
    leaves each error as it was. Only an observer's state can be moved so; other filters are for
    stable plants.
    """

    def __init__(
        self, build: Build, plant: Plant, compiled: CompiledNetwork, rng: np.random.Generator
    ) -> None:
        self._plant, self._compiled, self._rng = plant, compiled, rng
        model, sampled, drifting = plant.problem.plant, plant.sampled, plant.drifting
        self._jumps = plant.run(_INPUT_STEPS, rng).signals.u - model.input_operating_point
        self._jumps[:, drifting] = 0.0
        # The drifting inputs are states here.
        A, B = sparse.csr_array(sampled.A), sparse.csr_array(sampled.B)
        blocks = [[A, B[:, drifting]], [None, sparse.eye_array(len(drifting))]]
        self._A = sparse.block_array(blocks, format="csr")
        self._x = np.zeros(self._A.shape[0])
        self._limit, self._grain = np.full_like(self._x, np.inf), np.zeros_like(self._x)
        if all(gains.observer for gains in build.design.filters):
            walks = 100 * plant.drift if model.input_range is None else model.input_range[drifting]
            self._limit = _REACH * np.append(plant.extent, walks)
        if build.network.number.fixed:
            for gains, program in zip(build.design.filters, build.network.nodes, strict=True):
                scales = [signal.scale for signal in program.states][: len(gains.keeps)]
                np.maximum.at(self._grain, list(gains.keeps), scales)

    def advance(self, steps: NDArray[np.int64]) -> tuple[PlantRun, Matrix]:
        """The next steps, with a sample from every sensor on each, and how far the extended states
        were moved just before each."""
        plant, rng, ffi = self._plant, self._rng, self._compiled.ffi
        model, sampled = plant.problem.plant, plant.sampled
        noise = rng.standard_normal((len(steps), sampled.E.shape[1]))
        strides = plant.drift * rng.standard_normal((len(steps), len(plant.drift)))
        u = self._jumps[steps % _INPUT_STEPS]
        push = np.hstack([noise @ sampled.E.T + u @ sampled.B.T, strides])
        x, moves = np.zeros((len(steps) + 1, len(self._x))), np.zeros(push.shape)
        x[0] = self._x
        places = (self._A.indptr, self._A.indices)
        values = (self._A.data, push, self._limit, self._grain, x, moves)
        self._compiled.library.fault_plant(
            len(steps),
            clock_slack(plant.problem),
            len(self._x),
            *(ffi.from_buffer("int32_t[]", a.astype(np.int32)) for a in places),
            *(ffi.from_buffer("double[]", np.ascontiguousarray(a)) for a in values),
        )
        self._x = x[-1].copy()
        x, u[:, plant.drifting] = np.hsplit(x[:-1], [len(model.states)])
        x, u = x + model.operating_point, u + model.input_operating_point
        return PlantRun(Signals(plant.read(x, u, noise, rng), u), x), moves


@dataclass(frozen=True, eq=False)
class Response:
    """What a network did, with a row per step."""

    outputs: tuple[Matrix, ...]
    status: NDArray[np.uint16]
    receipts: NDArray[np.uint32]
    """How many frames met with each Receipt."""


class FaultyNetwork:
    """Nodes that transmit when polled or on their own clock, heard by all their listeners."""

    def __init__(self, design: Design, compiled: CompiledNetwork) -> None:
        self._compiled, self._network = compiled, compiled.network
        self._roots = [clock_path(self._network, i)[-1] for i in range(len(compiled.nodes))]
        self._keeps = [np.array(gains.keeps, np.intp) for gains in design.filters]
        ffi, library, number = compiled.ffi, compiled.library, compiled.network.number
        programs, latency = compiled.network.nodes, design.problem.latency
        # cffi frees what it allocated once Python drops it, whatever points to it from C.
        self._owned: list[Any] = []

        def new(kind: str, content: object) -> Any:
            self._owned.append(ffi.new(kind, content))
            return self._owned[-1]

        sizes = [library.host_node(i).frame_size for i in range(len(programs))]
        nodes, links, self._estimates = [], [], []
        for i, (program, node) in enumerate(zip(programs, compiled.nodes, strict=True)):
            nodes.append((node.instance, program.schedule.own_clock, new("uint8_t[]", sizes[i])))
            for j in program.schedule.neighbours:
                rooms = (library.FAULT_MOST_HELD * sizes[j], latency * (1 + sizes[j]))
                links.append((i, j, *(new("uint8_t[]", room) for room in rooms)))
            memory, offset = ffi.buffer(node.instance), library.host_node(i).x_offset
            self._estimates.append(np.frombuffer(memory, number.dtype, len(program.states), offset))
        self._scales = [np.array([signal.scale for signal in p.states]) for p in programs]
        tables = (new("fault_node_t[]", nodes), new("fault_link_t[]", links), len(links), latency)
        self._state = new("fault_network_t *", tables)

    @property
    def flips(self) -> tuple[int, int]:
        """How many frames have arrived with one bit wrong, and how many of those were accepted."""
        return int(self._state.flipped), int(self._state.flipped_accepted)

    def run(
        self,
        signals: Signals,
        events: Events,
        moves: Matrix,
        marks: Sequence[int],
        visit: Callable[[], None],
    ) -> Response:
        """Go on for one step per row. `moves` is the plant's. `visit` precedes each marked row."""
        ffi, network, state = self._compiled.ffi, self._network, self._state
        y, u = (list(map(np.ascontiguousarray, rows)) for rows in raw_signals(network, signals))
        steps = len(events.power)
        z = [np.zeros((steps, len(p.outputs)), network.number.dtype) for p in network.nodes]
        status = np.zeros(events.power.shape, np.uint16)
        receipts = np.zeros((steps, self._compiled.library.FAULT_RECEIPTS), np.uint32)
        for i, rows in enumerate(zip(y, u, z, strict=True)):
            state.nodes[i].y, state.nodes[i].u, state.nodes[i].z = map(ffi.from_buffer, rows)
        state.power = ffi.from_buffer("uint8_t[]", events.power)
        state.fates = ffi.from_buffer("int32_t[]", events.fates)
        state.status = ffi.from_buffer("uint16_t[]", status)
        state.receipts = ffi.from_buffer("uint32_t[]", receipts)
        first = 0
        for row in sorted({*np.flatnonzero(moves.any(axis=1)).tolist(), *marks}):
            self._compiled.library.fault_run(state, first, row)
            first = row
            if moves[row].any():
                self._move(moves[row])
            if row in marks:
                visit()
        self._compiled.library.fault_run(state, first, steps)
        outputs = (
            to_real(p.number, p.outputs, raw) for p, raw in zip(network.nodes, z, strict=True)
        )
        return Response(tuple(outputs), status, receipts[:, : len(Receipt)])

    def clocks(self) -> list[int]:
        """The step counter that each node ought to have: that of the root of its clock's tree."""
        return [self._counter(root) for root in self._roots]

    def set_clocks(self, counters: Sequence[int]) -> None:
        """Move the step counters that differ from these."""
        for i, counter in enumerate(counters):
            if counter != self._counter(i):
                self._compiled.nodes[i].set_step(counter)

    def _counter(self, node: int) -> int:
        return int(
            self._compiled.library.host_node(node).clock(self._compiled.nodes[node].instance)
        )

    def _move(self, move: Raw) -> None:
        number = self._network.number
        for x, keeps, scales in zip(self._estimates, self._keeps, self._scales, strict=True):
            moved = x + move[keeps] / scales
            x[:] = np.clip(moved, number.lowest, number.highest) if number.fixed else moved
