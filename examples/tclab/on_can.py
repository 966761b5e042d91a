"""Run a build's nodes on a CAN bus, fed from a recording. Needs the extra `can`.

Usage: python on_can.py BUILD_DIR [--interface socketcan --channel can0] [--node NAME]

By default all nodes run here, on python-can's virtual bus. With --node, only those do, in real
time, and the others are boards or other runs of this script on the same bus.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import can

import estimesh

RECORDING = Path(__file__).with_name("tclab_steps_1s.csv")
FIRST_ID = 0x100
"""A node sends under this identifier plus its place in the problem file, as frames.dbc says."""
WAIT_SECONDS = 0.1
"""For a frame that a node in this process has just sent."""


class Station:
    """One node with its own connection to the bus."""

    def __init__(self, node: estimesh.LiveNode, place: int, bus: can.BusABC) -> None:
        self.node, self._id, self._bus, self._size = node, FIRST_ID + place, bus, len(node.send())

    def send(self) -> None:
        if self.node.polled() or self.node.own_clock:
            frame = self.node.send()
            # CAN FD has only some lengths, so a frame is padded, and cut again on arrival.
            data = frame.ljust(can.util.dlc2len(can.util.len2dlc(len(frame))), b"\0")
            message = can.Message(arbitration_id=self._id, is_extended_id=False, data=data)
            message.is_fd = len(frame) > 8
            self._bus.send(message)

    def listen(self, until: float, *, all_the_time: bool) -> None:
        """Take frames until that time, or only until the one that is polled has come."""
        waiting = all_the_time or self.node.polls() is not None
        while message := self._bus.recv(max(0.0, until - time.monotonic()) * waiting):
            if not message.is_error_frame and message.arbitration_id >= FIRST_ID:
                taken = self.node.receive(message.data[: self._size]) == estimesh.Receipt.ACCEPTED
                waiting = all_the_time or (waiting and not taken)


def run(
    build: estimesh.Build, names: Sequence[str], interface: str, channel: str
) -> Iterator[dict[str, float]]:
    """Each step's estimates, as "<node>.<output>"."""
    problem = build.design.problem
    everyone = [node.name for node in problem.nodes]
    signals = estimesh.replay(build, RECORDING, engine="float64", warn=lambda _: None).signals
    with ExitStack() as stack:
        nodes = [stack.enter_context(estimesh.open_node(build, name)) for name in names or everyone]
        longest = max(len(node.send()) for node in nodes)
        if longest > 64:
            raise estimesh.InputError(f"frames of {longest} bytes fit no CAN; set frame_bytes = 8")
        buses = (can.Bus(channel, interface, ignore_config=True, fd=longest > 8) for _ in nodes)
        stations = [
            Station(node, everyone.index(node.name), stack.enter_context(bus))
            for node, bus in zip(nodes, buses, strict=True)
        ]
        start, paced = time.monotonic(), len(nodes) < len(everyone)
        for step, row in enumerate(zip(*signals.values(), strict=True), 1):
            values = dict(zip(signals, row, strict=True))
            for station in stations:
                station.send()
            until = start + step * problem.sample_time if paced else time.monotonic() + WAIT_SECONDS
            estimates: dict[str, float] = {}
            for station in stations:
                station.listen(until, all_the_time=paced)
                z = station.node.step(values)
                estimates |= {f"{station.node.name}.{name}": value for name, value in z.items()}
            yield estimates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", metavar="BUILD_DIR", help="made by: estimesh build tclab.toml")
    parser.add_argument("--interface", default="virtual", help="any of python-can's")
    parser.add_argument("--channel", default="estimesh")
    parser.add_argument("--node", action="append", default=[], help="may be repeated")
    args = parser.parse_args()
    try:
        rows = run(estimesh.open_build(args.folder), args.node, args.interface, args.channel)
        for step, row in enumerate(rows):
            if step % 60 == 0:
                shown = (f"{name} {value:5.1f}" for name, value in row.items() if "temp" in name)
                print(f"step {step:4}", *shown, sep="   ")
    except (estimesh.EstimeshError, can.CanError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
