import shutil
from dataclasses import replace
from functools import cache

import pytest

from estimesh import generate
from support.designs import example_design
from support.devices import board_maker


@pytest.fixture(scope="session")
def tclab(tmp_path_factory):
    """The example's build by number format and language. Tests leave it as it is."""

    @cache
    def build(number="q15", language="c"):
        folder = tmp_path_factory.mktemp(f"tclab {number}")
        return generate(example_design("tclab"), folder, number=number, language=language)

    return build


@pytest.fixture
def editable(tclab, tmp_path):
    """A copy of such a build."""

    def copy(*choices):
        build = tclab(*choices)
        return replace(build, folder=shutil.copytree(build.folder, tmp_path / "my build"))

    return copy


@pytest.fixture(scope="session")
def power_up(tclab):
    """Makes an emulated board that runs the node "left" in q15."""
    return board_maker(tclab(), "left")
