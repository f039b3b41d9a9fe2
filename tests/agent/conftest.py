import pytest
import stand_in
from fridge import Fridge

from agent.records.jobs import Job


@pytest.fixture
def policy(monkeypatch):
    """The stand-in for every policy, in this process."""
    monkeypatch.setattr(Job, "plan", stand_in.plan)
    monkeypatch.setattr(stand_in, "ASKED", [])
    monkeypatch.setattr(stand_in, "ORDERS", {})
    return stand_in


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
