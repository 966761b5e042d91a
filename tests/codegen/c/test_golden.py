"""Generated code changes only on purpose. UPDATE_GOLDEN=1 rewrites the copies."""

import os
from pathlib import Path

import pytest

from estimesh.storage.design_file import load_design
from support.builds import write_build

TESTS = Path(__file__).parents[2]


@pytest.mark.parametrize(("number", "optimize"), [("f32", "speed"), ("q15", "size")])
def test_a_stored_design_gives_the_stored_code(tmp_path, number, optimize):
    design = load_design(TESTS / "api" / "version_1" / "design.json")
    program = write_build(design, tmp_path, number, optimize=optimize).network.nodes[0]
    for suffix in (".h", ".c"):
        text = (tmp_path / program.folder / f"{program.prefix}{suffix}").read_text()
        golden = TESTS / "golden" / f"{number}_{optimize}{suffix}"
        if os.environ.get("UPDATE_GOLDEN"):
            golden.parent.mkdir(exist_ok=True)
            golden.write_text(text)
        assert text == golden.read_text()
