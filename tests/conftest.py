import pytest
from commands import ran


@pytest.fixture
def cli(capsys):
    return lambda line, *more: ran([*line.split(), *more], capsys)
