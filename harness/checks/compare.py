"""Holds a network of Nodes against the reference, bit for bit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ...codegen.program.numbers import Raw
from ...codegen.program.program import NetworkProgram, Program
from ...codegen.protocol.frames import Receipt
from ...design.errors import CheckError
from ..engines.network import Scenario, reference_nodes, run_scenario
from ..engines.node import Node, Reply


@dataclass(frozen=True)
class Mismatch:
    """The first difference. Step -1 is the start, before any step."""

    scenario: str
    step: int
    node: str
    signal: str
    expected: str
    actual: str

    def __str__(self) -> str:
        when = "the start" if self.step < 0 else f"step {self.step}"
        return (
            f'first mismatch at {when} ({self.scenario}), node "{self.node}", {self.signal}: '
            f"the reference has {self.expected}, the code has {self.actual}"
        )


def first_mismatch(
    network: NetworkProgram,
    nodes: Sequence[Node],
    scenarios: Iterable[Scenario],
    on_step: Callable[[Scenario, int], None] = lambda _scenario, _step: None,
) -> Mismatch | None:
    """Run both networks side by side. `on_step` is told of each step before the nodes take it."""
    references = reference_nodes(network)
    for scenario in scenarios:
        on_step(scenario, -1)
        runs = (run_scenario(network, each, scenario) for each in (references, nodes))
        for step, (expected, actual) in enumerate(zip(*runs, strict=True), -1):
            for program, want, got in zip(network.nodes, expected, actual, strict=True):
                if found := difference(program, want, got):
                    return Mismatch(scenario.name, step, program.name, *found)
            on_step(scenario, step + 1)
    return None


def located_mismatch(
    network: NetworkProgram, nodes: Sequence[Node], scenarios: Iterable[Scenario]
) -> Mismatch | None:
    """`first_mismatch`, where the CheckError of a crash or a hang says at which step it came."""
    place = ""

    def note(scenario: Scenario, step: int) -> None:
        nonlocal place
        place = f"at {'the start' if step < 0 else f'step {step}'} ({scenario.name})"

    try:
        return first_mismatch(network, nodes, scenarios, note)
    except CheckError as error:
        raise CheckError(f"{place}, {error}") from None


def difference(program: Program, want: Reply, got: Reply) -> tuple[str, str, str] | None:
    """The first signal in which two replies differ, and its two values."""
    if want.receipts != got.receipts:
        return "result of receive", _receipts(want.receipts), _receipts(got.receipts)
    vectors = [("output", [s.name for s in program.outputs], want.outputs, got.outputs)]
    for name, values in got.memory.items():
        title = "state" if name == "x" else name
        vectors.append((title, list(program.memory[name]), want.memory[name], values))
    for title, labels, expected, actual in vectors:
        if expected.tobytes() != actual.tobytes():
            for label, a, b in zip_longest(labels, _values(expected), _values(actual)):
                if a != b:
                    return f'{title} "{label}"', a, b
    for title, a, b in (
        ("status", f"{want.status:#04x}", f"{got.status:#04x}"),
        ("frame", want.frame.hex(), got.frame.hex()),
        ("polls", str(want.polls), str(got.polls)),
        ("polled", str(want.polled), str(got.polled)),
    ):
        if a != b:
            return title, a, b
    return None


def _values(raw: Raw) -> list[str]:
    return [f"{value!s} (0x{value.tobytes()[::-1].hex()})" for value in raw]


def _receipts(codes: Sequence[int]) -> str:
    names = {receipt.value: receipt.name for receipt in Receipt}
    return ", ".join(names.get(code, str(code)) for code in codes) or "none"
