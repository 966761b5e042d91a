"""The nodes' clocks alone, in continuous time: each has its own timer, and frames take a while."""

import heapq
import random
from functools import cache
from itertools import count

import numpy as np

from estimesh.codegen.protocol.frames import Frame
from estimesh.codegen.protocol.inbox import Inbox
from estimesh.codegen.protocol.schedule import schedules
from estimesh.codegen.protocol.wire import Mark
from support.designs import make_problem

GRAPHS = {
    "pair": [[1], [0]],
    "ring": [[4], [0], [1], [2], [3]],
    "two-way ring": [[1, 3], [2, 0], [3, 1], [0, 2]],
    "line": [[1], [0, 2], [1, 3], [2]],
    "one-way line": [[], [0], [1], [2]],
    "star": [[1, 2, 3], [0], [0], [0]],
    "deaf leaves": [[1, 2, 3], [], [], []],
    "deaf source into a ring": [[1], [0, 2], []],
    "two deaf sources": [[], [], [0, 3], [1, 2], [3, 2, 0]],
}


@cache
def _schedules(graph, poll_every, allowed, short, youth):
    plant = {"time": "discrete", "A": [[0.5]], "E": [[1]], "state_range": 9}
    nodes = [{"C": [[1]], "noise_std": 1, "listens_to": list(heard)} for heard in graph]
    network = {"poll_every": poll_every, "latency": allowed} | ({"frame_bytes": 8} if short else {})
    return schedules(make_problem(plant, nodes, **network), youth)


class Airwaves:
    """Time is in steps. Node i ticks at `starts[i]` + k `periods[i]`, and boots just before its
    first tick and at its `reboots`. `used[i, j]` lists (time, age) for each frame of j that i used:
    the time of its poll, and an age then of one step for a perfect match.

    A frame takes `latency`, or any time between a pair of them; the network allows for `allowed`.
    `takeovers` lists (time, node), and `raw` the frames (time, listener, sender) that a settled
    node used from one that had neither settled nor taken over.
    """

    def __init__(
        self,
        graph,
        poll_every,
        *,
        latency=0.3,
        starts=None,
        periods=None,
        first=None,
        allowed=1,
        short=False,
        youth=0,
        loss=0.0,
    ):
        self.schedules = _schedules(tuple(map(tuple, graph)), poll_every, allowed, short, youth)
        self.graph, self.poll_every, self.latency = graph, poll_every, np.resize(latency, 2)
        self.periods = periods or [1.0] * len(graph)
        self.short, self.loss, self._random = short, loss, random.Random(0)
        self.inboxes, self._booted = [None] * len(graph), {}
        self.used = {(i, j): [] for i, heard in enumerate(graph) for j in heard}
        self.takeovers, self.raw = [], []
        self._queue, self._order, self._first = [], count(), first
        for i, start in enumerate(starts or [0.0] * len(graph)):
            self.at(start - 0.999, self.boot, i)
            self.at(start, self._tick, i)

    def at(self, time, action, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    def run(self, until):
        while self._queue[0][0] < until:
            time, _, action, arguments = heapq.heappop(self._queue)
            action(time, *arguments)
        return self

    def boot(self, time, i):
        self.inboxes[i], self._booted[i] = Inbox(self.schedules[i], self.short), time
        if self._first is not None and time < 0:
            self.inboxes[i].set_step(self._first)
        self._transmit(time, i)

    def _tick(self, time, i):
        inbox, schedule = self.inboxes[i], self.schedules[i]
        if frame := inbox.advance().frame:
            (sent, age), polled = frame.values, time - (schedule.latency - 1)
            self.used[i, frame.sender].append((polled, polled - sent))
            if frame.mark != Mark.UNFIT and time - self._booted[i] > schedule.old > 2 * age:
                self.raw.append((time, i, frame.sender))
        self._transmit(time, i)
        self.at(time + self.periods[i], self._tick, i)

    def _transmit(self, time, j):
        inbox, schedule = self.inboxes[j], self.schedules[j]
        if schedule.own_clock or schedule.polled(inbox.step):
            step = None if inbox.step % schedule.stride else inbox.step
            young = self.short and inbox.age < schedule.youth
            frame = Frame(j, step, (time, inbox.age), young=young)
            self.at(time + self._random.uniform(*self.latency), self._hear, frame)

    def _hear(self, time, frame):
        for i, (heard, inbox) in enumerate(zip(self.graph, self.inboxes, strict=True)):
            if frame.sender in heard and inbox and self._random.random() >= self.loss:
                inbox.offer(frame)
                self.takeovers += [(time, i)] * inbox.overtaken
                inbox.overtaken = False

    def delivery(self, since, until, links=None):
        """The share of its polls that the worst link answered."""
        return min(
            sum(since <= time < until for time, _ in uses)
            * self.poll_every
            * len(self.graph[i])
            / (until - since)
            for (i, j), uses in self.used.items()
            if links is None or (i, j) in links
        )

    def ages(self, since):
        return [age for uses in self.used.values() for time, age in uses if time >= since]
