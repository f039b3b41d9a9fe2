"""`orthogate.tune` and `orthogate.verify` in the caller's process, and the shipped notebook."""

import _thread
import asyncio
import json
import time
from pathlib import Path

import nbformat
import numpy as np
import pytest
from fridge import ENVIRONMENT, PATIENCE
from in_process import as_json
from nbclient import NotebookClient

import orthogate
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.scan import Scan

NOTEBOOK = Path(__file__).parents[2] / "docs/notebook.ipynb"


class Blocking:
    """The three methods, as a notebook would write them around its drivers."""

    def __init__(self, device, **settings):
        self.chip = Emulator(device, EmulatorSettings(**settings))

    def get_voltages(self):
        return self.chip.volts.tolist()

    def set_voltages(self, volts):
        assert np.abs(volts - self.chip.volts).max() <= self.chip.device.max_step
        self.chip.volts = volts

    def scan(self, *scan):
        return self.chip.render(Scan(*scan))

    def close(self):
        raise AssertionError("the notebook still needs its instruments")


def config_for(device, folder):
    return {"device": device.model_dump(), "state_dir": folder}


@pytest.mark.parametrize("kind", ["blocking", "async"])
async def test_it_tunes_and_verifies_inside_a_running_loop(tmp_path, capsys, caplog, kind):
    device = grid(2, 2)
    backend = Blocking(device) if kind == "blocking" else Emulator(device)
    truth = Emulator(device).truth
    assert asyncio.get_running_loop()
    with pytest.raises(orthogate.CommandError, match="Call tune first"):
        orthogate.tune(config_for(device, tmp_path), backend, dots=["P1"])
    for run in (orthogate.tune, orthogate.verify):
        matrix = run(config_for(device, tmp_path), backend=backend)
        assert np.abs(matrix.g - truth).max() < 0.01 and "100%" in capsys.readouterr().err
    assert json.loads((tmp_path / "g.json").read_text()) == matrix.to_message()
    assert as_json("replay", tmp_path)["verdict"] == "same" and not caplog.records


def test_interrupting_it_twice_still_ramps_the_gates_back(tmp_path):
    class Interrupted(Blocking):
        interrupts = 0

        def set_voltages(self, volts):
            super().set_voltages(volts)
            if volts.max() > 0.3 and self.interrupts < 2:
                self.interrupts += 1
                _thread.interrupt_main()
                time.sleep(0.3)

    backend = Interrupted(device := grid(2, 3, "source"))
    with pytest.raises(KeyboardInterrupt) as caught:
        orthogate.tune(config_for(device, tmp_path), backend, progress=False)
    np.testing.assert_array_equal(backend.chip.volts, device.operating)
    assert caught.value.__notes__ == ["The gates are back at the working point."]
    assert as_json("runs", tmp_path)["status"] == "aborted"


def test_every_job_and_check_plan_and_resume_work_on_open_instruments(tmp_path, policy, capsys):
    backend = Blocking(device := grid(2, 2))
    config = config_for(device, tmp_path)
    for gate in config["device"]["gates"].values():
        del gate["operating"]
    assert orthogate.plan(config, backend)["operating"] == device.operating.tolist()
    assert orthogate.check(config, backend)["status"] == "ok"
    shown = capsys.readouterr().out
    assert "Expected time" in shown and "SNR" in shown and not policy.ASKED

    orthogate.verify(config, backend)
    orthogate.center(config, backend, True)
    orthogate.couple(config, backend, to=np.float32(3e-5))
    policy.ORDERS["fail"] = True
    with pytest.raises(orthogate.CommandError, match="no line"):
        orthogate.fill(config, backend, electrons={"P1": np.int64(2)})
    policy.ORDERS.clear()
    matrix = orthogate.resume(config, backend)
    assert [job.action for job, _ in policy.ASKED] == ["tune", "centre", "couple", "fill", "fill"]
    assert matrix.electrons[0] == 2 and (matrix.operating == backend.chip.volts).all()


def test_what_goes_wrong_is_named(tmp_path):
    config = config_for(device := grid(2, 2), tmp_path)
    with pytest.raises(ValueError, match="backend"):
        orthogate.tune(config)
    with pytest.raises(ValueError, match="has no get_voltages"):
        orthogate.tune(config, object())
    with pytest.raises(orthogate.CommandError, match=r"failed: .*P3"):
        orthogate.tune(config, Blocking(device, dead=["P3"]), progress=False)


def test_the_notebook_goes_from_a_station_to_an_updated_matrix(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    judge = """
import numpy as np
g = np.linalg.inv(arrangement.correction_matrix)
assert np.abs(g[::2, ::2] - station.fridge.chip.truth).max() < 0.01 and abs(g[0, 1] - 0.6) < 1e-9
assert station.fridge.P1() == 0.11
"""
    notebook.cells.append(nbformat.v4.new_code_cell(judge))
    client = NotebookClient(notebook, timeout=PATIENCE, resources={"metadata": {"path": tmp_path}})
    client.execute(env=ENVIRONMENT)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("<table" in data.get("text/html", "") for data in shown) == 2
