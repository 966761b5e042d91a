"""How tclab's nodes bear a warm start, reboots, wild samples and all faults mixed.

    python benchmarks/recovery.py [STEPS]

The nodes run the generated C. Errors are given as multiples of the node's stated RMS.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from field import compiled, excess, play

from estimesh.codegen.program.program import Status
from estimesh.design.synthesis import design_network
from estimesh.harness.signals import Plant, PlantRun, Signals, on_their_beats
from estimesh.problem_file import load_problem

RADIOS = {"whole frames": {}, "8 bytes, latency 5": {"frame_bytes": 8, "latency": 5}}
SETTLED = 200
"""The step at which a single fault comes."""


def tclab(**network):
    """With `gate = 8` and `valid_range = [-40, 125]`."""
    problem = load_problem(Path(__file__).parents[1] / "examples/tclab/tclab.toml")
    guards = {"gate": np.array([8.0]), "valid_range": np.array([[-40.0, 125.0]])}
    return replace(problem, nodes=tuple(replace(n, **guards) for n in problem.nodes), **network)


def warm_run(problem, steps, seed, share=0.6):
    """The inputs have long been at this share of their ranges."""
    plant, rng, model = Plant(problem), np.random.default_rng(seed), problem.plant
    A, B, E, u = plant.sampled.A, plant.sampled.B, plant.sampled.E, share * model.input_range
    noise = rng.standard_normal((steps, E.shape[1]))
    x = plant.respond(noise @ E.T + B @ u, np.linalg.solve(np.eye(len(A)) - A, B @ u))
    x, u = x + model.operating_point, np.tile(u + model.input_operating_point, (steps, 1))
    return PlantRun(Signals(on_their_beats(problem, plant.read(x, u, noise, rng)), u), x)


def unflagged(errors, record, flags=~0):
    """The errors on the steps that raise none of these flags; elsewhere zero."""
    return np.where(np.array(record.status) & flags, 0.0, np.nan_to_num(errors))


def warm_start(network, runs=12):
    """Over some runs: the peak RMS over the first error, and the step from which the RMS stays
    below twice the stated one."""
    errors, problem = [], network.design.problem
    for seed in range(runs):
        run = warm_run(problem, 100, seed)
        errors.append(excess(network.design, run, play(network, run.signals, seed=seed)))
    rms = np.sqrt(np.mean(np.square(errors), axis=(0, 1)))
    first = (
        np.linalg.norm(run.x[0] - problem.plant.operating_point)
        / network.design.figures.rms.network
    )
    return rms.max() / first, int(np.flatnonzero(rms > 2)[-1]) + 1


def reboots(network, places=None, off_steps=0):
    """Over each node and place in the polling cycle: the neighbour's peak error, the node's own
    peak error without SETTLING, and the most steps for which it raises that."""
    found, places = [], places or range(network.design.problem.cycle)
    for place in places:
        for node in range(2):
            run, at = warm_run(network.design.problem, 2 * SETTLED, place), SETTLED + place
            off = np.zeros((2 * SETTLED, 2), bool)
            off[at - off_steps : at, node] = True
            record = play(network, run.signals, boots=[(at, node)], off=off, seed=place)
            errors = excess(network.design, run, record)
            quiet = unflagged(errors, record, Status.SETTLING)[node, at:].max()
            settling = np.count_nonzero(record.status[node][at:] & Status.SETTLING)
            found.append((errors[1 - node, at:].max(), quiet, settling))
    return np.max(found, axis=0)


def wild_samples(network, seed=0):
    """The peak error under one 85, thirty -127 and two zeros: apart, and back to back."""
    peaks = []
    for apart in (20, 0):
        run, at = warm_run(network.design.problem, 2 * SETTLED, seed), SETTLED
        for value, count in ((85, 1), (-127, 30), (0, 2)):
            run.signals.y[0][at : at + count] = value
            at += count + apart
        peaks.append(excess(network.design, run, play(network, run.signals))[:, SETTLED:].max())
    return max(peaks)


def lasting_jump(network, seed=0):
    """Steps until the estimate of a temperature stays within 1 °C of samples that jumped by 10."""
    run = warm_run(network.design.problem, 2 * SETTLED, seed)
    run.signals.y[0][SETTLED:] += 10
    off = play(network, run.signals).outputs[0][:, 2] - run.x[:, 2] - 10
    return int(np.flatnonzero(np.abs(off) > 1)[-1]) + 1 - SETTLED


def joined_late(network, steps=4000, fast=False):
    """The RMS long after one node joined, over that of nodes that started together. The inputs
    move. With `fast` frames, the node's clock stays as far off as it can be."""
    run, rms = Plant(network.design.problem).run(steps, np.random.default_rng(0)), []
    for start in (SETTLED + 3, 0):
        off = (np.arange(steps)[:, None] < start) & (np.arange(len(network.programs)) == 1)
        record = play(network, run.signals, off=off, fast=fast)
        rms.append(np.sqrt(np.mean(excess(network.design, run, record)[:, 4 * SETTLED :] ** 2)))
    return rms[0] / rms[1]


def mixed_faults(network, steps, seed=0):
    """The errors and the record of a run in which a fault begins about every 100 steps."""
    problem, rng = network.design.problem, np.random.default_rng(seed)
    run, count = warm_run(problem, steps, seed, share=0.4), len(problem.nodes)
    off, lost = np.zeros((steps, count), bool), rng.random((steps, count)) < 0.02
    for at in np.flatnonzero(rng.random(steps) < 0.01):
        node, kind = rng.integers(count), rng.integers(6)
        y, length = run.signals.y[node], int(300 ** rng.random())
        if kind == 0:
            off[at : at + length, node] = True
        elif kind == 1:
            lost[at : at + length, node] = True
        elif kind == 2:
            lost[at : at + 20 * problem.poll_every] = True
        elif kind == 3:
            y[at : at + length] = np.nan
        elif kind == 4:
            y[at : at + length] = -127
        else:
            y[at : at + rng.integers(1, 4)] = rng.choice([0, 85])
    record = play(network, run.signals, off=off, lost=lost, seed=seed)
    return excess(network.design, run, record), record


def measure(network, steps):
    """One line of figures."""
    peak, settled = warm_start(network)
    neighbour, quiet, settling = reboots(network)
    errors, record = mixed_faults(network, steps, seed=network.programs[0].number.bits)
    return (
        f"warm start: peak {peak:.2f} of the first error, settled at step {settled}\n"
        f"reboot: neighbour {neighbour:.1f}, SETTLING for {settling:.0f} steps, then {quiet:.1f}\n"
        f"wild samples: {wild_samples(network):.1f}; "
        f"jump followed after {lasting_jump(network)} steps\n"
        f"joined late: RMS × {joined_late(network):.2f}, "
        f"or × {joined_late(network, fast=True):.2f} with fast frames\n"
        f"mixed: of {errors.size} node steps, {np.sum(errors > 10)} are over 10, "
        f"{np.sum(unflagged(errors, record) > 10)} of them with no flag and "
        f"{np.sum(unflagged(errors, record, Status.SETTLING) > 10)} without SETTLING; "
        f"{np.mean(np.array(record.status) & Status.SETTLING > 0):.0%} raise SETTLING"
    )


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 100_000
    for radio, keys in RADIOS.items():
        design = design_network(tclab(**keys))
        for number in ("f32", "q15"):
            with compiled(design, number) as network:
                print(f"{radio}, {number}\n{measure(network, steps)}\n", flush=True)
