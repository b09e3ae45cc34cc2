import pytest

from cope_agents.portfolio.logs.read import read_log


@pytest.fixture
def read(tmp_path):
    def run(content, name="runs.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(tmp_path / name, **options)

    return run
