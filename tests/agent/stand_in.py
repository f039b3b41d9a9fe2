"""Policies that measure nothing, for tests of what happens around a policy.

As a module that a plug-in imports, `stand_in:rack` puts them into a daemon too.
"""

import json
from pathlib import Path

import numpy as np

from agent.records.jobs import Job
from hal.scan import Scan
from orthogate.matrix import Coupling, Matrix
from policies.steps import Checkpoint, Entry, Move, Outcome, Progress, Trace, Unmeasurable, Update

SHIFT = 0.004  # volts by which a job that may move the working point moves the first gate
TRIP = 0.05  # and how far it goes on the way
ASKED = []  # each job, with the point at which it started
ORDERS = {}  # `refuse`, `fail`, or `by`: entries of G to change, as [dot, gate, by]


def plan(job, device, tuning):
    ASKED.append((job, at := device.operating))
    orders, size, names = _orders(), len(at), device.names
    if orders.get("refuse"):
        yield Progress("outer", "Thinking", 0.0)
        raise Unmeasurable("The config gives no temperature.")
    near = device.distance == 1
    g = np.array(
        (job.memory or {}).get("g") or np.eye(size) + 0.3 * near + 0.01 * (device.distance > 1)
    )
    for k, j, by in orders.get("by", ()):
        g[k, j] += by
    origin = np.where(near, "measured", np.where(np.eye(size), "fixed", "inferred"))
    origin[device.indices(device.barriers)] = "fixed"
    g, sigma = np.where(origin == "fixed", np.eye(size), g), 0.002 * (origin != "fixed")
    known = {"operating": at, "spacing": np.full(size, 0.025)}
    memory = {"version": 3, "g": g.tolist(), "point": at.tolist()}
    rows = [Entry(names[k], names[j], g[k, j], sigma[k, j]) for k, j in np.argwhere(sigma)]
    yield Update("outer", rows)
    yield Checkpoint(memory, partial := Matrix(names, g, sigma, origin.tolist(), **known))
    yield Progress("outer", names[0], 0.5)
    first = device.sign * np.eye(size)[0]
    yield Move(at + orders.get("trip", TRIP) * first)
    yield Scan(at + TRIP * first, 1e-4 * first, 0 * first, (1, 8))
    if orders.get("fail"):
        raise Unmeasurable(f"{names[-1]} shows no line.", partial, names[-1])
    # Even the jobs that may not move the point say that they do, which must have no effect.
    known |= {"operating": at + SHIFT * first, "residual": 0.003}
    if job.action == "centre" or job.centre:
        known["shift"] = SHIFT * first
    x = np.linspace(0, 100, 200)
    if job.action == "fill":
        counts = (
            job.electrons
            if isinstance(job.electrons, dict)
            else dict.fromkeys(names, job.electrons)
        )
        known["electrons"] = [
            counts.get(n) if k in device.dots else None for k, n in enumerate(names)
        ]
        marks = [(25.0 * n, str(n)) for n in (1, 2, 3)]
        yield Trace(
            "staircase",
            names[:1],
            f"{names[0]}'s steps",
            list(x),
            list(x // 25),
            [],
            marks,
            "mV",
            "signal",
        )
    if job.action == "couple":
        known["couplings"] = [
            Coupling(dots, barrier, 30e-6, 1e-6, 0.04) for barrier, dots in device.barriers.items()
        ]
        step = list(np.tanh((x - 50) / 10))
        for title in ("A polarisation line", "The same, once it is set"):
            yield Trace("polarisation", names[:2], title, list(x), step, step, [], "<µeV>", "I")
    return Outcome(Matrix(names, g, sigma, origin.tolist(), **known), memory, "Stood in.")


def _orders():
    file = ORDERS.get("file")
    return json.loads(file.read_text()) if file and file.exists() else ORDERS


def rack(folder, **options):
    from logged_rack import Rack

    Job.plan, ORDERS["file"] = plan, Path(folder, "policy.json")
    return Rack(folder, **options)
