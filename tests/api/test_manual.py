"""Runs what the manual tells its reader to type."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import estimesh
from estimesh.cli import COMMANDS
from support.tools import need

ROOT = Path(__file__).parents[2]
INSTALLING = re.compile(
    r"git clone|cd estimesh|python3? -m venv|(\.|source) |pip |make (test|lint)"
)
"""Commands that .ci/run and .ci/check-install cover."""


def blocks(page):
    """Each fenced block's language and text, and the file that the sentence above saves it as."""
    pattern = r"(?:as `([\w.]+)`:\n\n)?^```(\w*)\n(.*?)^```$"
    found = re.findall(pattern, (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text, name) for name, language, text in found]


def commands(script):
    for line in script.replace("\\\n", "").splitlines():
        for part in line.split("&&"):
            words = shlex.split(part.replace(".venv/bin/", ""), comments=True)
            if words == ["make", "demo"]:
                recipe = re.search(
                    r"^demo:.*\n((?:\t.*\n)+)", (ROOT / "Makefile").read_text(), re.M
                )
                yield from commands(recipe[1].replace("$(BIN)/", ""))
            elif words and not INSTALLING.match(" ".join(words)):
                yield words


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/radios.md"])
def test_commands(cli, tmp_path, monkeypatch, page):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    ran = 0
    for language, text, name in blocks(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        for program, *words in commands(text) if language in ("sh", "bash") else ():
            ran += 1
            if program == "estimesh":
                cli(*words)
            elif program == "cd":
                monkeypatch.chdir(*words)
            elif program == "python":
                subprocess.run([sys.executable, *words], check=True, timeout=300)
            else:
                assert program == "cc", f"{page} runs {program}, which this test does not know"
                need("cc")
                subprocess.run([program, *words], check=True, timeout=300)
    assert ran >= 2


@pytest.mark.slow
def test_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(text for language, text, _ in blocks("docs/python.md") if language == "python")
    Path("page.py").write_text(code, encoding="utf-8")
    assert runpy.run_path("page.py")["verification"].passed
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in estimesh.__all__ if not re.search(rf"[`.]{name}\b", page)] == []


def test_the_problem_on_the_reference_page(tmp_path):
    (tmp_path / "p.toml").write_text(blocks("docs/problem-file.md")[0][1], encoding="utf-8")
    rms = estimesh.design_network(estimesh.load_problem(tmp_path / "p.toml")).figures.rms
    assert rms.network < rms.alone


def test_the_sensor_on_the_reference_page(tmp_path):
    (tmp_path / "p.toml").write_text(blocks("docs/problem-file.md")[1][1], encoding="utf-8")
    (gauge,) = estimesh.load_problem(tmp_path / "p.toml").nodes
    assert gauge.C @ [0.5] + gauge.Du @ [2] + gauge.offset == pytest.approx([3.5])


def test_every_command_is_listed():
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `estimesh (\w+)", page, re.MULTILINE)) == set(COMMANDS)


def test_every_link_leads_to_a_page_and_its_heading():
    pages, broken = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")], []
    for page in pages:
        text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            lines = target.read_text("utf-8").splitlines() if anchor and target.exists() else []
            headings = [line.strip("# ").lower().replace(" ", "-") for line in lines]
            if not target.exists() or (anchor and anchor not in headings):
                broken.append((page.name, name, anchor))
    assert len(pages) > 20
    assert broken == []
