"""How many single wrong coefficients the self-test catches, on the first node of each example.

Run from the repository: python benchmarks/selftest_coverage.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from estimesh.codegen.lowering.lower import lower
from support.designs import EXAMPLES, example_design
from support.mutants import caught_by_selftest

print(f"{'format':8}{'coefficients':>14}{'last bit':>10}{'0.1%':>8}")
for number in ("f32", "f64", "q31", "q15"):
    programs = [lower(example_design(name), number).nodes[0] for name in EXAMPLES]
    bit, share = ([c for p in programs for c in caught_by_selftest(p, by)] for by in (0.0, 1e-3))
    print(f"{number:8}{len(bit):14}{sum(bit):10}{sum(share):8}")
