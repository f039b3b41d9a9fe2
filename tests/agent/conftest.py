import pytest
import stand_in
from browser import HOW_TO_GET, Page, chromium
from fridge import Fridge

from agent.records.jobs import Job


@pytest.fixture
def policy(monkeypatch):
    """The stand-in for every policy, in this process."""
    monkeypatch.setattr(Job, "plan", stand_in.plan)
    monkeypatch.setattr(stand_in, "ASKED", [])
    monkeypatch.setattr(stand_in, "ORDERS", {})
    return stand_in


@pytest.fixture(scope="module")
def driver():
    if (driver := chromium()) is None:
        pytest.skip(HOW_TO_GET)
    with driver:
        yield driver


@pytest.fixture
def browser(driver):
    driver.set_window_size(1366, 900)
    yield (page := Page(driver))
    errors = page.script_errors()
    driver.get("about:blank")
    assert not errors


@pytest.fixture
def fridges(tmp_path):
    """Makes fridges. At the end it stops their processes, and audits every voltage they saw."""
    made = []

    def make(*arguments, **options):
        made.append(Fridge(tmp_path / f"fridge-{len(made)}", *arguments, **options))
        return made[-1]

    yield make
    for one in made:
        one.close()
    for one in made:
        one.assert_safe()


@pytest.fixture
def fridge(fridges, broker):
    return fridges(broker.port)
