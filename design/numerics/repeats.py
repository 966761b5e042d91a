"""Many equal steps in a row, by doubling, so that a long wait between polls costs little."""

from collections.abc import Callable, Iterator
from typing import Generic, Protocol, Self, TypeVar

MOST_DOUBLINGS = 42
"""A mode that outlasts 2⁴² repeats counts as unstable."""


class Summable(Protocol):
    """A stage that can also hold a gradient."""

    def __add__(self, other: Self) -> Self: ...


Stage = TypeVar("Stage")
Sum = TypeVar("Sum", bound=Summable)


def binary_plan(count: int) -> Iterator[bool]:
    """How to get from one step to `count`: True doubles what there is, False adds one step."""
    for bit in f"{count:b}"[1:]:
        yield True
        if bit == "1":
            yield False


def repeat(stage: Stage, count: int, join: Callable[[Stage, Stage], Stage]) -> Stage:
    """`count` of the same stage, at least one."""
    result = stage
    for double in binary_plan(count):
        result = join(result, result if double else stage)
    return result


class Repeats(Generic[Sum]):
    """`repeat`, keeping its joins so that a gradient can be carried back through them."""

    def __init__(self, stage: Sum, count: int, join: Callable[[Sum, Sum], Sum]) -> None:
        self._joins: list[tuple[Sum, Sum]] = []

        def recorded(first: Sum, later: Sum) -> Sum:
            self._joins.append((first, later))
            return join(first, later)

        self.result = repeat(stage, count, recorded)

    def gradient(self, slope: Sum, split: Callable[[Sum, Sum, Sum], tuple[Sum, Sum]]) -> Sum:
        """From the gradient in the result, that in the one stage. `split` undoes a join."""
        singles = []
        for first, later in reversed(self._joins):
            slope, in_later = split(slope, first, later)
            if later is first:
                slope += in_later
            else:
                singles.append(in_later)
        return sum(singles, slope)
