"""The least heap in which a node's module imports and makes a Node, with viper where it has that.

    ESTIMESH_MICROPYTHON=path/to/micropython python -m benchmarks.micropython_heap [--plant NAME]

Name a 32-bit unix port: on a 64-bit one, every object takes about twice a board's room.
"""

import argparse
import subprocess
import tempfile
from bisect import bisect_left
from pathlib import Path

from estimesh.cli.console import table
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.micropython.printer import print_module
from estimesh.firmware.bundles.micropython import precompile
from estimesh.harness.engines.micropython_process import find_interpreters

from .cycles.cases import PLANTS, find_design

NUMBERS = ("q15", "q31", "f32")


def least_heap(name, content, viper):
    """In KB."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, name).write_bytes(content)
        script = f"import node; node.Node(); assert node.VIPER == {viper}"

        def fits(size):
            command = [*find_interpreters()[0].command, "-X", f"heapsize={size}K", "-c", script]
            return subprocess.run(command, cwd=scratch, capture_output=True).returncode == 0

        return bisect_left(range(1024), True, key=fits)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plant", choices=PLANTS, default="tclab")
    parser.add_argument("--reuse", action="store_true", help="take the last run's design")
    args = parser.parse_args()
    design, rows = find_design(args.plant, reuse=args.reuse), {}
    for number in NUMBERS:
        program = lower(design, number).nodes[0]
        for optimize in ("speed", "size"):
            text = print_module(program, optimize)
            files = {"node.py": text.encode(), "node.mpy": precompile("node.py", text, None)}
            for name, content in files.items():
                heap = least_heap(name, content, program.number.fixed)
                rows.setdefault((name, optimize), []).append(f"{heap} KB")
    print(table([[*key, *rows[key]] for key in sorted(rows)], ["file", "optimize", *NUMBERS]))


if __name__ == "__main__":
    main()
