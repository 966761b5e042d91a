"""`fit` against known truth, against statsmodels and nfoursid, and on the real recordings.

PYTHONPATH=tests python benchmarks/fitting.py [PART ...] [--mirror-log mirror_b.csv]

The parts `statsmodels` and `nfoursid` need those packages. The mirror's second recording is not
shipped; without it, the network runs on the one that it was fitted to.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

import estimesh
from estimesh import examples
from estimesh.cli.console import table
from support.designs import example_design, example_problem
from support.recordings import misjudged, record, sampled

TCLAB = examples.FOLDER / "tclab" / "tclab_steps_1s.csv"
MIRROR = examples.FOLDER / "mirror"
SETTLED = 100
"""The mirror is in full swing at the first row, and the nodes start at rest."""


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def fit(*arguments):
    return timed(estimesh.fit, *arguments, warn=lambda _: None)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def truth(_args):
    """Networks from 20,000 simulated rows of tclab, on another simulated log."""
    problem, rows = example_problem("tclab"), []
    other, states = record(problem, 30_000, 99)

    def error(design):
        estimates = np.array(list(estimesh.replay(design, other).estimates.values()))
        return rms((estimates.T - np.tile(states, 2))[2000:])

    best = error(example_design("tclab"))
    for seed in range(4):
        rng, log = np.random.default_rng(seed), record(problem, 20_000, seed)[0]
        if missed := 0.2 * (seed == 3):
            for name in ("Temperature 1", "Temperature 2"):
                log[name][rng.random(20_000) < missed] = np.nan
        guess = misjudged(problem, rng.choice([0.1, 10], 6))
        found, seconds = fit(guess, log)
        errors = [error(estimesh.design_network(each)) / best for each in (guess, found.problem)]
        rows.append((seed, missed, *errors, seconds))
    return table(rows, ["seed", "missed", "guess / truth", "fit / truth", "CPU seconds"])


def statsmodels(_args):
    """The same likelihood, maximised by statsmodels from the same wrong start."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    problem = example_problem("tclab")
    log, wrong = record(problem, 20_000, 0)[0], np.array([10, 0.1, 0.1, 10, 10, 0.1])
    y, u = np.hsplit(np.array(list(log.values())).T, [2])
    A, B, E = sampled(problem)

    class Tclab(MLEModel):
        def __init__(self):
            super().__init__(y - 23, k_states=6)
            self["design"], self["transition"] = np.eye(6)[2:4], A
            self["selection"], self["state_intercept"] = np.eye(6), B @ u.T
            self.initialize_known(np.zeros(6), 1e4 * np.eye(6))

        def update(self, params, **options):
            sizes = np.exp(super().update(params, **options))
            root = E * np.tile(sizes[2:], E.shape[1] // 4)
            self["obs_cov"], self["state_cov"] = np.diag((0.1 * sizes[:2]) ** 2), root @ root.T

    model = Tclab()
    theirs, their_time = timed(model.fit, np.log(wrong), maxiter=200, disp=0, return_params=True)
    found, seconds = fit(misjudged(problem, wrong), log)
    sizes = [*found.noise_std.values(), *found.disturbance_scales]
    ours = np.log(wrong * [own.value / own.given for own in sizes])
    rows = [
        (name, *np.exp(x).tolist(), f"{model.loglike(x):.2f}", cpu)
        for name, x, cpu in (("estimesh", ours, seconds), ("statsmodels", theirs, their_time))
    ]
    titles = ["over the truth", "noise 1", "noise 2", "E 1", "E 2", "E 3", "E 4"]
    return table(rows, [*titles, "log-likelihood", "CPU seconds"])


def nfoursid(args):
    """The mirror's model alone, with no sensor, on the second recording."""
    import pandas
    from nfoursid.nfoursid import NFourSID

    first = pandas.read_csv(MIRROR / "mirror_a.csv")
    u, y = np.hsplit(np.loadtxt(args.mirror_log, delimiter=",", skiprows=1)[:, 1:], [3])
    rival = NFourSID(first, list(first.columns[4:]), list(first.columns[1:4]), num_block_rows=40)
    shared, rows = timed(rival.subspace_identification)[1], []
    for order in (28, 36, 44):
        (model, _), their_time = timed(rival.system_identification, order)
        theirs = signal.dlsim((model.a, model.b, model.c[2:], model.d[2:], 1), u)[1]
        found, seconds = fit(MIRROR / "mirror.toml", MIRROR / "mirror_a.csv", order)
        plant, node = found.problem.plant, found.problem.nodes[0]
        ours = signal.dlsim(
            (plant.A, plant.B, node.H, 0 * node.Hu, 1), u - plant.input_operating_point
        )
        ours = ours[1] + u @ node.Hu.T + node.output_offset
        errors = [rms((z - y[:, 2:])[1000:]) for z in (ours, theirs)]
        rows.append((order, *errors, seconds, shared + their_time))
    return table(rows, ["order", "estimesh, µm", "nfoursid, µm", "CPU seconds", "nfoursid's"])


def mirror(args):
    """The virtual sensor in verified C."""
    found, seconds = fit(MIRROR / "mirror.toml", MIRROR / "mirror_a.csv")
    design, rows = estimesh.design_network(found.problem), []
    probe = np.loadtxt(args.mirror_log, delimiter=",", skiprows=1)[:, -1]
    for number in ("f32", "q31"):
        with tempfile.TemporaryDirectory() as folder:
            build, _ = estimesh.build(design, Path(folder, "build"), number=number)
            estimates = estimesh.replay(build, args.mirror_log).estimates
        rows += [
            (number, name, rms((z - probe)[SETTLED:]), rms(z - probe))
            for name, z in estimates.items()
        ]
    return (
        f"order {found.order} in {seconds:.1f} CPU seconds; the design states "
        f"{design.figures.rms.network:.3g} µm\n"
        + table(rows, ["number", "estimate", f"µm from row {SETTLED}", "µm in all"])
    )


def tclab(_args):
    """Each node's error in both temperatures of the real recording, before and after the fit."""
    found, rows = fit(example_problem("tclab"), TCLAB)[0], []
    for name, problem in (("as given", example_problem("tclab")), ("fitted", found.problem)):
        run = estimesh.replay(estimesh.design_network(problem), TCLAB)
        errors = {
            column: rms((run.estimates[column] - run.signals[f"Temperature {k}"])[60:])
            for node in problem.nodes
            for k in (1, 2)
            for column in [f"{node.name}.temp{k}"]
        }
        rows.append((name, *errors.values(), *(own["ratio"] for own in run.fit.values())))
    return table(rows, ["°C", *errors, *(f"fit ratio of {name}" for name in run.fit)])


def main():
    parts = {part.__name__: part for part in (truth, statsmodels, nfoursid, mirror, tclab)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--mirror-log", type=Path, default=MIRROR / "mirror_a.csv")
    args = parser.parse_args()
    for name in args.parts:
        print(f"{parts[name].__doc__}\n{parts[name](args)}\n", flush=True)


if __name__ == "__main__":
    main()
