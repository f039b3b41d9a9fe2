"""The command line, run in this process so that the kernels are loaded once."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from agent.cli import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        if "--json" in words:
            result.objects = [json.loads(line) for line in result.stdout.splitlines()]
        return result

    return run


@pytest.fixture
def saved(tmp_path):
    def save(name, made):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.savez(tmp_path / name, x=made.x, y=made.y, signal=made.signal)
        return name

    return save
