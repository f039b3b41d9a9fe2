"""The `orthogate` command in this process, which saves each test the seconds of a start."""

import json

import yaml
from typer.testing import CliRunner

from agent.cli import app
from hal.emulator.layouts import grid


def run(*arguments, status=0):
    result = CliRunner().invoke(app, [str(one) for one in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(*arguments, status=0):
    return json.loads(run(*arguments, "--json", status=status).stdout)


def emulated(folder, device=None, emulator=(), **sections):
    """The path of a config for the emulator."""
    keys = {
        "device": (device or grid(2, 2)).model_dump(mode="json"),
        "backend": {"kind": "emulator", **dict(emulator)},
        **sections,
    }
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return folder / "config.yaml"
