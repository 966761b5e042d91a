"""The user's folder names and locale change nothing."""

import locale
import subprocess
import sys

import pytest

import estimesh
from support.designs import example_design
from support.tools import absent, need


@pytest.mark.slow
def test_paths_with_spaces_and_backslashes(cli, monkeypatch):
    folder = "my \\new #1/build\\ü"
    estimesh.generate(example_design("tclab"), folder, number="q15")
    cli("package", folder, "--node", "left", "--target", "cortex-m4f", "-o", f"{folder} out")
    monkeypatch.setenv("CC", f"'{sys.executable}' -m ziglang cc -fno-sanitize=undefined")
    assert cli("verify", folder, "--target", "cortex-m4f", "--json").data["passed"]


@pytest.fixture
def decimal_commas(tmp_path, monkeypatch):
    """Call it to switch this process to such a locale."""
    need("localedef")
    source = tmp_path / "source"
    source.write_text(
        'LC_NUMERIC\ndecimal_point ","\nthousands_sep "."\ngrouping 3\nEND LC_NUMERIC\n'
    )
    # It fails for the categories that are left out, and still writes this one.
    subprocess.run(["localedef", "-c", "-i", source, tmp_path / "commas"], capture_output=True)
    if not (tmp_path / "commas" / "LC_NUMERIC").is_file():
        absent("the package locales is not installed")
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    yield lambda: locale.setlocale(locale.LC_NUMERIC, "commas")
    locale.setlocale(locale.LC_NUMERIC, before)


def test_a_locale_with_decimal_commas_changes_no_byte(tmp_path, decimal_commas):
    def generated(folder):
        for language in ("c", "micropython"):
            estimesh.generate(example_design("tclab"), folder / language, language=language)
        return [path.read_bytes() for path in sorted(folder.rglob("*.*"))]

    usual = generated(tmp_path / "points")
    decimal_commas()
    assert f"{1.5:n}" == "1,5"
    assert generated(tmp_path / "other") == usual
