"""Runs a whole network over signals in engineering units, a chunk of steps at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...codegen.build import Build
from ...codegen.program.numbers import Raw, to_real
from ...codegen.program.program import NetworkProgram, Program, Status
from ...codegen.program.reference import ReferenceNode
from ...design.errors import InputError
from ...design.numerics.arrays import Matrix
from ..signals import Signals
from .compiled import CompiledNetwork, compiled_library, compiled_node, has_halves
from .float64 import Float64Network
from .micropython import micropython_network
from .micropython_calls import MicroPythonCalls
from .network import raw_signals, reference_nodes
from .node import Calls, Node

ENGINES = ("c", "micropython", "reference", "float64")

Delivered: TypeAlias = NDArray[np.bool_]
"""Per step and node: whether the frame arrives, if that node polls at that step."""
Flags: TypeAlias = NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class Estimates:
    """What a chunk of steps gave."""

    outputs: tuple[Matrix, ...]
    """Per node, a row per step."""
    status: Flags
    """Status flags per step and node. A sample clipped at full scale counts as saturation."""
    innovations: tuple[Matrix, ...]
    """Per node, in its sensors' units. Zero where a sample was missed or rejected."""


Engine: TypeAlias = Callable[[Signals, Delivered], Estimates]
"""Each call carries on from the one before."""
RawEngine: TypeAlias = Callable[
    [Sequence[Raw], Sequence[Raw], Delivered, Sequence[Raw]], tuple[list[Raw], Flags]
]
"""From each node's y and u to its z, and the status. It fills the last arrays with innovations."""


@contextmanager
def open_engine(build: Build, engine: str | None = None) -> Iterator[Engine]:
    """The named engine, or the build's own language, with every node at its start."""
    engine, network = engine or build.language, build.network
    if engine == "float64":
        yield partial(_simulated, Float64Network(build.design))
    elif engine == "reference":
        yield partial(_convert, network, NodeLoop(network, reference_nodes(network)))
    elif engine == "c":
        with compiled_library(_with_c(build)) as library:
            yield partial(_convert, network, CompiledNetwork(network, library).run)
    elif engine == "micropython":
        with micropython_network(build) as interpreted:
            yield partial(_convert, network, interpreted.run)
    else:
        raise InputError(f"unknown engine {engine!r}; choose one of {', '.join(ENGINES)}")


@contextmanager
def open_calls(build: Build, program: Program, engine: str | None = None) -> Iterator[Calls]:
    """One node alone, at its start."""
    engine = engine or build.language
    if engine == "reference":
        yield ReferenceNode(program)
    elif engine == "c":
        with compiled_node(_with_c(build), program) as node:
            yield node
    elif engine == "micropython":
        alone = replace(build, network=replace(build.network, nodes=(program,)))
        with micropython_network(alone) as interpreted:
            calls = MicroPythonCalls(interpreted.nodes[0], halves=has_halves(build))
            calls.init()
            yield calls
    else:
        raise InputError(f"a live node runs as c, micropython or reference, not as {engine!r}")


def _with_c(build: Build) -> Build:
    if build.language != "c":
        raise InputError(f"{build.folder} holds no C; use another engine, or --language c")
    return build


def _convert(
    network: NetworkProgram, run: RawEngine, signals: Signals, delivered: Delivered
) -> Estimates:
    number = network.number
    y, u = raw_signals(network, signals)
    v = [np.zeros(rows.shape, number.dtype) for rows in y]
    z, status = run(y, u, delivered, v)
    if number.fixed:
        for i, given in enumerate(zip(y, u, strict=True)):
            clipped = (np.abs(np.hstack(given).astype(np.int64)) == number.highest).any(axis=1)
            status[clipped, i] |= np.uint16(Status.SATURATED)
    outputs = (to_real(number, p.outputs, raw) for p, raw in zip(network.nodes, z, strict=True))
    scales = (np.array([signal.scale for signal in p.sensors]) for p in network.nodes)
    return Estimates(tuple(outputs), status, tuple(map(np.multiply, v, scales)))


class NodeLoop:
    """A RawEngine for any Nodes, with the loop in Python."""

    def __init__(self, network: NetworkProgram, nodes: Sequence[Node]) -> None:
        self._network, self._nodes = network, nodes
        self._replies = [node.start() for node in nodes]

    def __call__(
        self,
        y: Sequence[Raw],
        u: Sequence[Raw],
        delivered: Delivered,
        innovations: Sequence[Raw] = (),
    ) -> tuple[list[Raw], Flags]:
        dtype = self._network.number.dtype
        z = [np.zeros((len(delivered), len(p.outputs)), dtype) for p in self._network.nodes]
        status = np.zeros(delivered.shape, np.uint16)
        for step, arrives in enumerate(delivered):
            before, self._replies = self._replies, []
            for i, node in enumerate(self._nodes):
                sender = before[i].polls
                heard = [before[sender].frame] if sender >= 0 and arrives[i] else []
                reply = node.step(heard, y[i][step], u[i][step])
                z[i][step], status[step, i] = reply.outputs, reply.status
                if innovations:
                    innovations[i][step] = reply.memory.get("innovation", 0)
                self._replies.append(reply)
        return z, status


def _simulated(simulation: Float64Network, signals: Signals, delivered: Delivered) -> Estimates:
    trace = simulation.trace(signals, delivered)
    return Estimates(trace.outputs, trace.status, trace.innovations)
