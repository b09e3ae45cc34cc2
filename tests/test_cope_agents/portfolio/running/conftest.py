import json
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.fixture
def planners(tmp_path, monkeypatch):
    """Writes planners.toml in an empty folder. Planners' own folders are made in `scratch`."""
    monkeypatch.chdir(tmp_path)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    if sys.platform != "linux":
        pytest.skip("the runner is tested on Linux")

    def write(**tables):
        lines = []
        for name, keys in tables.items():
            keys = keys if isinstance(keys, dict) else {"command": keys}
            lines += [f'["{name}"]', *(f"{key} = {json.dumps(v)}" for key, v in keys.items())]
        Path("planners.toml").write_text("\n".join(lines))
        return "planners.toml"

    yield write
    assert not list(scratch.iterdir())


@pytest.fixture(scope="session")
def downward():
    if (found := find_spec("up_fast_downward")) is None:
        pytest.skip("Fast Downward comes from up-fast-downward")
    return [sys.executable, str(Path(found.origin).parent / "downward" / "fast-downward.py")]
