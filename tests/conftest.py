import os

# Tests run side by side, and small problems gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from helpers import MODELS
from typer.testing import CliRunner

import dtu_pyomo as dtu
from dtu_pyomo.cli.commands import app


@pytest.fixture(scope="session", autouse=True)
def without_idaes(tmp_path_factory):
    """So that `auto` is the embedded IPOPT on every machine. solvers/test_executable.py tests IDAES's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IDAES_DATA", str(tmp_path_factory.mktemp("idaes")))
        yield


@pytest.fixture(scope="session")
def paper():
    """The paper's case, with no bid and no call."""
    return dtu.load(MODELS / "paper.yaml", {"bid": None, "instructions": None})


@pytest.fixture(scope="session")
def full_plan():
    """models/paper.yaml as shipped."""
    return dtu.solve(dtu.load(MODELS / "paper.yaml"))


@pytest.fixture(scope="session")
def plan(paper):
    return dtu.solve(paper)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))
