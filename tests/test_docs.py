"""The manual's specs, commands and Python run as they are written."""

import re
import runpy
from pathlib import Path

import pytest

from mlmc_cli.cli.tools import EXAMPLES
from mlmc_cli.spec.schema import ENTRIES
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GALLERY = ROOT / "docs" / "gallery.md"
BLOCK = re.compile(r"^```(yaml|python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != GALLERY and BLOCK.search(p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
@pytest.mark.slow
def test_a_page_runs(mlmc, page, monkeypatch):
    for kind in ENTRIES.values():  # a plugin must not outlive its page
        monkeypatch.setattr(kind.registry, "entries", dict(kind.registry.entries))
    ran = 0
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if file := re.match(r"# (\w+\.(?:yaml|py))\n", text):
            Path(file[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
            ran += 1
        else:
            assert language == "sh", "a spec in the docs starts with its file's name"
            for command in re.findall(r"^(?:\.venv/bin/)?mlmc ([^#\n]*)", text, re.MULTILINE):
                done = mlmc(command)
                assert done.status == 0, done.err
                ran += 1
    assert ran


def test_the_gallery_shows_the_starters_as_they_are():
    """Each of those is run against its answer in tests/cli."""
    shown = [
        text for language, text in BLOCK.findall(GALLERY.read_text("utf-8")) if language == "yaml"
    ]
    assert len(shown) == 27
    for heading, _, spec in (text.partition("\n") for text in shown):
        assert EXAMPLES[heading[2:-5]].read_text("utf-8") == spec, "run `make gallery`"


def test_the_spec_reference_is_current():
    generator = runpy.run_path(str(ROOT / "scripts" / "make_spec.py"))
    assert generator["page"]() == generator["PAGE"].read_text("utf-8"), "run `make docs`"


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "results" / "README.md"]:
        for target in re.findall(r"""(?:\]\(|src=")(?!https:)([^)#"]+)""", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_source_file_that_a_page_names_exists():
    sources = [
        path.as_posix()
        for folder in ("mlmc_cli", "benchmarks", "tests", "scripts", "experiments", "validation")
        for path in (ROOT / folder).rglob("*.py")
    ]
    pages = (ROOT / "docs").glob("*.md")
    named = {
        name
        for page in pages
        for name in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text("utf-8"))
    }
    assert named
    assert [name for name in named if not any(path.endswith(name) for path in sources)] == []
