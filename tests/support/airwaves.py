"""The nodes' clocks alone, in continuous time: each has its own timer, and frames take a while."""

import heapq
from itertools import count

import numpy as np

from estimesh.codegen.protocol.frames import Frame
from estimesh.codegen.protocol.inbox import Inbox
from estimesh.codegen.protocol.schedule import schedules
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


class Airwaves:
    """Time is in steps. Node i ticks at `starts[i]` + k `periods[i]`, and boots just before its
    first tick and at its `reboots`. `used[i, j]` lists (time, age) for each frame of j that i used:
    an age of one step is a perfect match."""

    def __init__(self, graph, poll_every, *, latency=0.3, starts=None, periods=None, first=None):
        plant = {"time": "discrete", "A": [[0.5]], "E": [[1]]}
        nodes = [{"C": [[1]], "noise_std": 1, "listens_to": heard} for heard in graph]
        self.schedules = schedules(make_problem(plant, nodes, poll_every=poll_every))
        self.graph, self.poll_every, self.latency = graph, poll_every, latency
        self.periods = periods or [1.0] * len(graph)
        self.inboxes = [None] * len(graph)
        self.used = {(i, j): [] for i, heard in enumerate(graph) for j in heard}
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
        self.inboxes[i] = Inbox(self.schedules[i])
        if self._first is not None and time < 0:
            self.inboxes[i].set_step(self._first)
        self._transmit(time, i)

    def _tick(self, time, i):
        if frame := self.inboxes[i].advance().frame:
            self.used[i, frame.sender].append((time, time - frame.values[0]))
        self._transmit(time, i)
        self.at(time + self.periods[i], self._tick, i)

    def _transmit(self, time, j):
        step = self.inboxes[j].step
        if self.schedules[j].own_clock or self.schedules[j].polled(step):
            self.at(time + self.latency, self._hear, j, step, time)

    def _hear(self, time, j, step, sent):
        for i, heard in enumerate(self.graph):
            if j in heard and self.inboxes[i]:
                self.inboxes[i].offer(Frame(j, step, np.array([sent])))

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
