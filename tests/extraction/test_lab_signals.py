"""What a lab's scan does to a map is put right when it is loaded, with a note."""

import numpy as np
import pytest
import xarray
from second_simulator import honeycomb

from orthogate import extract, load

SHAPE = (70, 90)


def columns(path, header, *arrays):
    points = np.transpose([one.ravel() for one in np.broadcast_arrays(*arrays)])
    np.savetxt(path, points, "%.7g", ",", header=header, comments="")
    return path


def as_table(tmp_path, made, header, *signals):
    return columns(tmp_path / "a.csv", f"P1 (V),P2 (V),{header}", made.x, made.y[:, None], *signals)


def check(loaded, g, said):
    assert any(said in note for note in loaded.notes), loaded.notes
    np.testing.assert_allclose(extract(loaded.x, loaded.y, loaded.signal).g, g, atol=0.015)


@pytest.mark.parametrize(
    ("header", "turn", "low"),
    [("phase (deg)", 360, -180), ("phase (rad)", 2 * np.pi, 0), ("signal", 2 * np.pi, -np.pi)],
)
@pytest.mark.parametrize("ramp", [0.0, 0.8])
def test_phase_is_unwrapped(tmp_path, header, turn, low, ramp):
    made = honeycomb(0, shape=SHAPE)
    phase = low + turn * (0.04 * made.signal + ramp * made.x)
    loaded = load(as_table(tmp_path, made, header, (phase - low) % turn + low))
    check(loaded, made.g, "unwrapped")
    assert np.ptp(loaded.signal - phase) < 1e-4 * turn


def test_degrees_called_radians_and_radians_that_were_unwrapped(tmp_path):
    made = honeycomb(1, shape=SHAPE)
    signal = 4 * np.exp(0.7j) + 0.5j * made.signal
    size, angle = np.abs(signal), np.angle(signal)
    for phase, notes in ((np.degrees(angle), 1), (angle + 4 * np.pi, 0)):
        loaded = load(as_table(tmp_path, made, "R (V),Phi (rad)", size, phase))
        np.testing.assert_allclose(loaded.signal, signal, atol=1e-4)
        assert ["taken to be in degrees" in note for note in loaded.notes] == [True] * notes


@pytest.mark.parametrize("code", [9.9e37, -9.9e37, 9999.0])
def test_overload_readings_are_left_out(tmp_path, code):
    made = honeycomb(2, "steps", shape=SHAPE)
    made.signal[30, 20:80] = code
    check(load(as_table(tmp_path, made, "I (A)", made.signal)), made.g, "60 readings")


@pytest.mark.parametrize("readout", ["ridges", "steps", "two_phases"])
@pytest.mark.parametrize("lag", [-10, 3])
@pytest.mark.parametrize("storage", ["rows", "columns", "snake", "points", "there and back"])
def test_the_lag_between_alternate_rows_is_removed(tmp_path, readout, lag, storage):
    made = honeycomb(3, readout, shape=(70, 120), cells=3.5)
    x, y, g, path = made.x[10:-10], made.y, made.g, tmp_path / "a.npz"
    there, back = made.signal[:, 10:-10], np.roll(made.signal, lag, axis=1)[:, 10:-10]
    signal = np.where(np.arange(70)[:, None] % 2, back, there)
    if storage == "snake":
        signal[1::2] = signal[1::2, ::-1].copy()
    if storage == "columns":
        x, y, signal, g = y, x, signal.T, g[::-1, ::-1]
    if storage == "there and back":
        x, signal = np.append(x, x[::-1]), np.append(there, back[:, ::-1], axis=1)
    if storage in ("points", "there and back"):
        path = columns(tmp_path / "a.csv", "P1,P2,I,Q", x, y[:, None], signal.real, signal.imag)
    else:
        np.savez(path, x=x, y=y, signal=signal)
    check(load(path), g, "lags the others by" + f" {abs(lag)} pixels" * ("back" not in storage))


@pytest.mark.parametrize("readout", ["ridges", "steps", "peak", "transport"])
def test_a_sound_map_is_left_as_it_is(tmp_path, readout):
    for seed, snr in enumerate([1, 3, 10, 1e6]):
        made = honeycomb(seed, readout, shape=SHAPE, snr=snr, cells=1 + 2 * seed)
        np.savez(tmp_path / "a.npz", x=made.x, y=made.y, signal=made.signal)
        assert load(tmp_path / "a.npz").notes == ()


def sensors():
    """Two sensors on opposite flanks, whose mean is noise, and a third that sees nothing."""
    made = honeycomb(4, "steps", shape=SHAPE, snr=1e6)
    noise = np.random.default_rng(0).normal(0, 0.1, (3, *SHAPE))
    return made, noise + np.multiply.outer([1, -1, 0], made.signal)


def test_qualibrate_sensors_that_show_lines_are_used_and_one_can_be_picked(tmp_path):
    made, stack = sensors()
    dims, turned = ("sensors", "x_volts", "y_volts"), stack.swapaxes(1, 2)
    coords = {"sensors": ["left", "right", "far"], "x_volts": made.x, "y_volts": made.y}
    dataset = xarray.Dataset({"I": (dims, 0.6 * turned), "Q": (dims, 0.8 * turned)}, coords)
    dataset.to_netcdf(tmp_path / "ds_raw.h5", engine="h5netcdf")
    check(load(tmp_path / "ds_raw.h5"), made.g, "best in left, right, which")
    for name, factor in (("right", 0.6 + 0.8j), ("Q[right]", 0.8)):
        np.testing.assert_allclose(
            load(tmp_path / "ds_raw.h5", signal=name).signal, factor * stack[1]
        )


def test_sensors_are_not_averaged_in_a_table_or_a_stack(tmp_path):
    made, stack = sensors()
    np.savez(tmp_path / "a.npz", x=made.x, y=made.y, rf=stack)
    check(load(tmp_path / "a.npz"), made.g, "best in 0, 1, which")
    number = np.arange(3)[:, None, None]
    check(load(as_table(tmp_path, made, "channel,I", number + 1, stack)), made.g, "best in 1, 2,")
    check(load(as_table(tmp_path, made, "I", stack)), made.g, "not their mean")


@pytest.mark.parametrize("storage", ["points", "snake", "meshes"])
@pytest.mark.parametrize("crosstalk", [(0.3, 0.0), (0.3, 0.2), (0.05, 0.4)])
def test_a_scan_in_virtual_gates_stored_in_physical_ones(tmp_path, storage, crosstalk):
    made = honeycomb(5, "steps", shape=SHAPE, virtual=0.1)
    virtual = np.array([[1, crosstalk[0]], [crosstalk[1], 1]])
    x, y = np.tensordot(np.linalg.inv(virtual), np.meshgrid(made.x, made.y), 1)
    g, arrays = made.g @ virtual, np.array([x, y, made.signal])
    if storage == "snake":
        arrays[:, 1::2] = arrays[:, 1::2, ::-1].copy()
    if storage == "meshes":
        np.savez(path := tmp_path / "a.npz", x=x, y=y, signal=made.signal)
    else:
        path = columns(tmp_path / "a.csv", "P1 (V),P2 (V),I (A)", *arrays)
    check(load(path), g / np.diag(g)[:, None], "parallelogram")
