import json
import os
import signal
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import cope_gym
from cope_agents.cli.main import app
from helpers import DATA
from optional_packages import SkipIfMissing

# Two workers share the cores, where torch's further threads would only spin in wait.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and the programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

sys.meta_path.append(SkipIfMissing())

AUTHORS = Path(__file__).parents[2] / "shared" / "data" / "authors"


@pytest.fixture(scope="session")
def airport():
    return cope_gym.load(DATA / "airport.json")


@pytest.fixture(scope="session")
def authors_folder():
    if not AUTHORS.is_dir():
        pytest.skip("the authors' instances carry no licence, so they are not in this repository")
    return AUTHORS


@pytest.fixture(scope="session")
def authors(authors_folder):
    return {file.stem: cope_gym.load(file) for file in sorted(authors_folder.glob("input*.txt"))}


@pytest.fixture(scope="session")
def reference(authors_folder):
    return json.loads((authors_folder / "reference.json").read_text())


@pytest.fixture
def cope(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
