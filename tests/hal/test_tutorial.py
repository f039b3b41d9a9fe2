"""The tutorial's files and code, as printed, on the real drivers of a QDAC-II and two SR860s."""

import json
import re
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qcodes
import yaml
from qcodes.instrument import Instrument, VisaInstrument
from qcodes.station import Station
from wired_qdac import LockinWire, QdacWire

from hal.racks import buffered
from orthogate.device import Device

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
CHIP = {"snr": 30, "electrons": (2, 4), "temperature": 0.1, "lever_arm": 0.1}
CHIP |= {"tunnel_coupling": (15e-6, 30e-6)}


@pytest.fixture
def wire(tmp_path, monkeypatch):
    """The QDAC-II's. Each address in the Station file leads to a wire, and to no network."""
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", PAGE, re.S):
        Path(name).write_text(text, encoding="utf-8")
    device = Device(**yaml.safe_load(Path("lab.yaml").read_text(encoding="utf-8"))["device"])
    qdac = QdacWire(device.at([-0.5] * len(device.gates)).model_dump(), CHIP)
    wires = {"qdac": qdac, "lockin1": LockinWire(qdac, 0), "lockin2": LockinWire(qdac, 1)}
    monkeypatch.setattr(VisaInstrument, "_open_resource", lambda self, *_: wires[self.name])
    no_waiting = SimpleNamespace(sleep=lambda _: None, monotonic=time.monotonic)
    monkeypatch.setattr(buffered, "time", no_waiting)  # a wire plays a whole list at once
    monkeypatch.setitem(qcodes.config["core"], "db_location", qcodes.config["core"]["db_location"])
    yield qdac
    Instrument.close_all()
    Station.default = None


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_tutorial_runs_as_printed(wire):
    connect, tune, fill, centre, sweep, couple = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    chip, device, names = wire.chip, wire.chip.device, {}

    def on_target(matrix):
        measured = (device.distance == 1) & (np.array(matrix.origin) == "measured")
        return (
            np.abs(matrix.g - chip.truth_at(wire.volts))[device.dots][measured[device.dots]].max()
            < 0.01
        )

    exec(connect, names)
    assert names["found"]["status"] == "ok"
    exec(tune, names)
    assert on_target(names["matrix"])
    np.testing.assert_allclose(wire.volts, -0.5, atol=1e-9)
    exec(fill, names)
    assert chip.electrons_at(wire.volts)[device.dots].tolist() == [1, 1, 1, 1]
    assert on_target(names["matrix"])
    chip.shift({"P2": 0.35})
    exec(centre, names)
    assert names["matrix"].electrons[:4] == [1, 1, 1, 1]
    assert np.abs(chip.place_at(wire.volts)[device.dots] - 0.5).max() < 0.25

    home, before = wire.volts.copy(), len(wire.visited)
    exec(sweep, names)
    dots = (np.concatenate(wire.visited[before:]) - home) @ chip.truth_at(home)[device.dots].T
    np.testing.assert_allclose(np.median(np.abs(dots), axis=0), [0.015, 0.015, 0, 0], atol=0.002)
    np.testing.assert_allclose(wire.volts, home, atol=1e-9)
    data = names["data"]
    recorded = json.loads(data.snapshot_raw)["station"]["instruments"]["virtual"]
    assert data.number_of_results == 21 * 21 and recorded["run"] == names["matrix"].run
    data.conn.close()

    exec(couple, names)
    found = {tuple(one.dots): one.t for one in names["matrix"].couplings}
    assert found == pytest.approx(chip.couplings_at(home), rel=0.25)
    assert names["virtual"].matrix.run == names["matrix"].run
    np.testing.assert_allclose(wire.volts, home, atol=1e-9)

    visited = np.concatenate(wire.visited)
    assert (visited >= device.lowest).all() and (visited <= device.highest).all()
    assert np.abs(np.diff(visited, axis=0)).max() <= device.max_step
