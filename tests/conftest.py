"""What all tests share: one thread for numerics, a real Mosquitto, and no skips in CI."""

import os

import pytest

# Set before numpy loads. Tests run side by side, and idle BLAS threads would spin.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
for variable in ("ORTHOGATE_MQTT_USERNAME", "ORTHOGATE_MQTT_PASSWORD", "NOTIFY_SOCKET"):
    os.environ.pop(variable, None)


@pytest.fixture
def needs_mosquitto():
    from agent.service.mosquitto import HOW_TO_GET, find_program

    if not (find_program() and find_program("mosquitto_pub")):
        pytest.skip(HOW_TO_GET)


@pytest.fixture
def broker(needs_mosquitto, tmp_path):
    from agent.service.mosquitto import Mosquitto

    with Mosquitto(tmp_path) as running:
        yield running


def _no_skip_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"In CI no test may skip: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skip_in_ci((yield))
