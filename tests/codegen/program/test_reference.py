"""The reference interpreter against the Design's equations, worked out apart from it."""

from dataclasses import replace

import numpy as np
import pytest
from field import interpreted, play

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import FORMATS, to_raw
from estimesh.codegen.program.program import Status
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.harness.signals import Plant
from support.shapes import FEATURES


def unguarded(design):
    nodes = tuple(replace(node, gate=None, valid_range=None) for node in design.problem.nodes)
    return replace(design, problem=replace(design.problem, nodes=nodes))


def by_the_equations(design, signals, lost):
    """NodeFilter's docstring with Source's phases, for nodes that start together."""
    problem, plant, filters = design.problem, design.problem.plant, design.filters
    x, outputs = [np.zeros(len(f.A)) for f in filters], [[] for _ in filters]
    used, last, flying, held = {}, {}, {}, {}

    def start_gain(f, key, k):
        if not f.recovery:
            return None
        source, count = getattr(f.recovery, key[1])[key[2]], used.get(key, 0)
        late = [p for p in source.late if count and p.start <= k - last[key] < (p.stop or np.inf)]
        used[key], last[key] = count + 1, k
        found = late or [p for p in source.startup if p.start <= count < p.stop]
        return found[0].gain if found else None

    for k, inputs in enumerate(signals.u):
        sent = [f.T @ own for f, own in zip(filters, x, strict=True)]
        if problem.frame_bytes:
            sent = [
                np.rint(s / f.value_scale) * f.value_scale
                for f, s in zip(filters, sent, strict=True)
            ]
        poll, rest = divmod(k, problem.poll_every)
        for i, (node, f) in enumerate(zip(problem.nodes, filters, strict=True)):
            x0, u0 = plant.operating_point, plant.input_operating_point
            u = (inputs - u0)[list(node.inputs)]
            y = signals.y[i][k] - node.offset - node.C @ x0 - node.Du @ u0
            v, c = np.nan_to_num(y - f.C @ x[i] - f.Du @ u), x[i].copy()
            for s in np.flatnonzero(np.isfinite(y)):
                if (gain := start_gain(f, (i, "sensors", s), k)) is not None:
                    c, v[s] = c + gain[:, 0] * v[s], 0
            slot, acting = -poll % max(len(f.links), 1), held.setdefault(i, {})
            if not f.hold:
                acting.clear()
            if f.links and rest == 0:
                link, values = f.links[slot], sent[node.listens_to[slot]]
                flying[i] = None if lost[k, i] else values[list(link.picks)] - link.T @ x[i]
            if f.links and rest == problem.latency - 1:
                acting.pop(slot, None)
                if flying[i] is not None:
                    if (gain := start_gain(f, (i, "links", slot), k)) is None:
                        acting[slot] = flying[i]
                    else:
                        c += gain @ flying[i]
            c += f.M @ v + sum(f.links[j].K @ d for j, d in acting.items())
            z0 = node.H @ x0 + node.Hu @ u0 + node.output_offset
            outputs[i].append(f.H @ c + f.D @ v + f.Hu @ u + z0)
            x[i] = f.A @ c + f.B @ u + f.L @ v + sum(f.links[j].F @ d for j, d in acting.items())
    return outputs


@pytest.mark.parametrize("shape", FEATURES)
@pytest.mark.parametrize(("number", "within"), [("f64", 1e-11), ("q31", 2e-3), ("q15", 0.02)])
def test_every_feature_follows_the_equations_whenever_its_frames_arrive(shape, number, within):
    design, rng = unguarded(FEATURES[shape]()), np.random.default_rng(1)
    steps = max(90, 4 * design.problem.poll_every)
    signals = Plant(design.problem).run(steps, rng).signals
    for y in signals.y:
        y[rng.random(y.shape) < 0.2], y[30:50] = np.nan, np.nan
        y[61:64] = y[60]
    lost = rng.random((steps, len(design.filters))) < 0.2
    record = play(interpreted(design, number), signals, lost=lost)
    for found, wanted in zip(record.outputs, by_the_equations(design, signals, lost), strict=True):
        assert np.abs(found - wanted).max() < within


@pytest.mark.parametrize("number", FORMATS)
def test_the_halves_give_the_bits_and_flags_of_a_step(number):
    program, rng = lower(FEATURES["guarded"](), number).nodes[0], np.random.default_rng(2)
    signals = Plant(FEATURES["guarded"]().problem).run(40, rng).signals
    y = to_raw(program.number, program.sensors, signals.y[0])
    u = to_raw(program.number, program.inputs, signals.u)
    whole, halves = ReferenceNode(program), ReferenceNode(program)
    for k in range(40):
        z, status = whole.step(y[k], u[k])
        other = u[k - 1].copy()
        other[list(program.feedthrough)] = u[k][list(program.feedthrough)]
        early, flags = halves.correct(y[k], other)
        assert (early.tobytes(), flags | halves.predict(u[k])) == (z.tobytes(), status)
        assert halves.send() == whole.send()
    assert program.feedthrough == (0, 1)


@pytest.mark.parametrize("number", FORMATS)
def test_a_value_too_large_for_a_short_frame_is_clipped_and_flagged(number):
    program = lower(FEATURES["strided"](), number).nodes[0]
    program = replace(program, schedule=replace(program.schedule, poll_every=1, stride=1))
    louder = tuple(replace(b, matrix=16 * b.matrix) for b in program.send.blocks)
    node = ReferenceNode(replace(program, send=replace(program.send, blocks=louder)))
    nothing = to_raw(program.number, program.sensors, [np.nan])
    for size, clipped in ((0.1, False), (3.0, True), (-3.0, True)):
        node.seed(to_raw(program.number, program.states, [size, 0]))
        assert bool(node.step(nothing, nothing[:0])[1] & Status.SATURATED) == clipped
        assert (abs(int.from_bytes(node.send()[2:], "little", signed=True)) == 32767) == clipped
