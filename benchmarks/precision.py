"""What fixed point costs, and how near aimed inputs come to each proven bound.

    PYTHONPATH=tests python benchmarks/precision.py

It runs the compiled C with the tests' own instruments.
"""

from dataclasses import replace

import numpy as np
from floor import floor

from estimesh.codegen.bounds.format_check import rounding_error
from estimesh.codegen.bounds.proof import prove
from estimesh.design.synthesis import design_network
from support.designs import example_design, example_problem
from support.precision import (
    runner,
    saturating_share,
    simulated_cost,
    worst_distances,
)

COLUMNS = (
    *("Plant", "Format", "Carries", "RMS added, expected", "Measured"),
    *("Safe share", "Saturates at", "Seeded", "Distance bound", "Reached", "Seeded"),
)


def measure(design, number):
    with runner(design, number) as compiled:
        bounds = prove(compiled.design, compiled.network)
        added = simulated_cost(compiled, 20_000)[1] / design.figures.rms.network
        saturates = saturating_share(compiled, 1000)
        stated = np.array([output.distance for output in bounds.outputs])
        reached = worst_distances(compiled, 1000, stated.argmax())[stated.argmax()]
    stages = [s for p in compiled.network.nodes for s in p.stages if s.target in ("x", "corrected")]
    return (
        f"{sum(stage.carry for stage in stages)} of {len(stages)}" if number == "q15" else "",
        f"{rounding_error(design, compiled.network).growth:.2%}",
        f"{np.hypot(1, added) - 1:.2%}",
        f"{bounds.safe_share:.1%}",
        f"{saturates:.1%}" if saturates < 1 else "never",
        "" if bounds.seeded_safe_share is None else f"{bounds.seeded_safe_share:.1%}",
        f"{bounds.distance:.3g}",
        f"{reached / bounds.distance:.0%}",
        "" if bounds.seeded_distance is None else f"{bounds.seeded_distance:.3g}",
    )


def main():
    designs = {f"`{n}`": example_design(n) for n in ("carts", "chua", "six_state", "tclab")}
    short = replace(example_problem("tclab"), frame_bytes=8, latency=5)
    designs["`tclab`, 8 bytes, latency 5"] = design_network(short)
    designs["`battery`"] = example_design("battery")
    designs["Six rooms, `overlap = 0`"] = design_network(floor(6))
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for number in ("q15", "q31"):
        for name, design in designs.items():
            print("|", " | ".join((name, number, *measure(design, number))), "|", flush=True)


if __name__ == "__main__":
    main()
