"""What fixed point costs on the examples, and how near aimed inputs come to each proven bound.

    PYTHONPATH=tests python benchmarks/precision.py

It runs the compiled C with the tests' own instruments.
"""

import numpy as np

from estimesh.codegen.bounds.proof import prove
from support.designs import EXAMPLES, example_design
from support.precision import runner, saturating_share, simulated_cost, slow_design, worst_distances

COLUMNS = (
    *("Plant", "Format", "RMS over float64's", "Accumulator", "Safe share", "Saturates at"),
    *("Distance bound", "Reached, aimed", "RMS distance, simulated"),
)


def measure(design, number):
    with runner(design, number) as compiled:
        bounds = prove(design, compiled.network)
        growth, typical = simulated_cost(compiled, 50_000)
        saturates = saturating_share(compiled, 2000)
        stated = np.array([output.distance for output in bounds.outputs])
        reached = worst_distances(compiled, 2000, stated.argmax())[stated.argmax()]
    return (
        f"{growth:+.3%}",
        f"{bounds.accumulator_share:.2f}",
        f"{bounds.safe_share:.1%}",
        f"{saturates:.1%}" if saturates < 1 else "never",
        f"{bounds.distance:.2g}",
        f"{reached / bounds.distance:.0%}",
        f"{typical:.2g}",
    )


def main():
    designs = {f"`{name}`": example_design(name) for name in EXAMPLES}
    designs["poles at 0.9999"] = slow_design(0.9999)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for number in ("q15", "q31"):
        for name, design in designs.items():
            print("|", " | ".join((name, number, *measure(design, number))), "|", flush=True)


if __name__ == "__main__":
    main()
