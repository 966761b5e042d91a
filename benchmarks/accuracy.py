"""`auto` on the examples beside the best published method, and the papers' own figures.

PYTHONPATH=tests python benchmarks/accuracy.py
"""

from estimesh import compare
from estimesh.cli.console import table
from estimesh.design.methods import propose
from support.designs import EXAMPLES
from support.variants import vary

PAPERS = [
    (
        "chua",
        "round-robin",
        {"alpha": 0.1, "epsilon": 0.01, "sample_time": 1e-4, "poll_every": 1},
    ),
    *(
        ("chua", "round-robin", {"alpha": 0.1, "epsilon": 0.1, "poll_every": k})
        for k in (10, 20, 22)
    ),
    *(("chua", "round-robin", {"poll_every": k}) for k in (10, 20, 22)),
    ("six_state", "consensus", {"optimize": False}),
    ("six_state", "consensus", {"rho": 100.0}),
    ("six_state", "consensus", {}),
    ("carts", "decentralized-hinf", {}),
    ("carts", "decentralized-h2", {}),
]


def example_row(name, objective):
    auto, *others = compare(vary(name, objective=objective))
    rms = auto.design.figures.rms

    def score(design):
        return design.figures.rms.network if objective == "h2" else design.figures.worst_case_gain

    best = min((trial.design for trial in others if trial.design), key=score)
    beside = rms.network, rms.limit, rms.alone, rms.central
    return name, objective, score(auto.design), score(best), best.method, *beside, auto.seconds


def main():
    header = ("example", "objective", "auto", "best other", "which", "RMS", "limit", "alone")
    rows = [example_row(name, objective) for objective in ("h2", "hinf") for name in EXAMPLES]
    print(table(rows, (*header, "central", "s")), "\n")
    rows = []
    for name, method, changes in PAPERS:
        found = propose(vary(name, method, **changes)).guarantee
        norms = found.gamma, found.achieved
        rows.append([name, method, *norms, *(norm**2 for norm in norms), str(changes)])
    print(table(rows, ("example", "method", "γ", "achieved", "γ²", "achieved²", "settings")))


if __name__ == "__main__":
    main()
