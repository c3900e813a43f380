"""The docs' commands and snippets run and print what the docs say; the notebooks run."""

import pkgutil
import re
import runpy
import shlex
import shutil

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ROOMS = "|".join(path.parent.name for path in (ROOT / "dtu_pyomo").glob("*/__init__.py"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_blocks_run(page, cli, write, tmp_path):
    for folder in ("models", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    names, printed = {}, ""
    for language, name, text in blocks(page):
        if name:
            write(name, text)
        elif language == "python":
            exec(text, names)
        elif language == "text":
            assert text in printed
        elif language == "sh":  # .ci/run does the installing
            for command in re.findall(r"dtu-pyomo (.*)", text):
                result = cli(*shlex.split(command))
                assert result.exit_code == 0, result.stderr
                printed = result.stdout
    if (tmp_path / "members.csv").exists():
        assert cli("fleet", "models/fleet.yaml", "--set", "members=../members.csv", "--set", "bid=null").exit_code == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        path = page.parent / (target or page.name)
        assert path.exists()
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
    for name in re.findall(rf"`((?:{ROOMS})\.\w+\.[\w.]+)`", text):
        assert pkgutil.resolve_name(f"dtu_pyomo.{name}")


def test_the_config_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs/generate.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "run python docs/generate.py"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_are_saved_small_with_their_pictures(path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    assert path.stat().st_size < 300_000
    assert "image/png" in path.read_text(encoding="utf-8")
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=str(path.parent), timeout=300)
    assert "image/png" in nbformat.writes(notebook)
