"""Feeds a run's recorded maps through today's code, and says where the result differs."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.records.jobs import ASKED, Job
from agent.records.run_folder import FORMAT, BadRecord, StoredRun, calls_among
from agent.records.thumbnails import as_asked
from hal.scan import Frame, Rays, Scan
from orthogate.arrays import Complexes, Floats
from orthogate.extraction import Refused, extract
from orthogate.matrix import Matrix
from policies.settings import Tuning
from policies.steps import Fitted, Unmeasurable

# Results closer than this are the same: far below any error bar, far above rounding.
SAME = 1e-9
SAME_PAIR = 1e-5  # maps of pairs are fitted in float32
PAIRS = ("picture", "pair")  # the kinds of fit that are maps of two gates
# Two releases' slopes of one map agree if they differ by less than the accuracy asked of G.
AGREEING = 0.01
# Scans closer than this, in volts, are the same: a thousandth of the finest DAC's step.
SAME_VOLTS = 1e-9
MOST_LISTED = 10


@dataclass
class Replay:
    verdict: str  # same, different, diverged, refitted or incomplete; see docs/records.md
    message: str
    matrix: Matrix | None = None
    largest: float | None = None  # the largest change in an entry of G
    differences: list[str] = field(default_factory=list)
    refits: list[dict[str, Any]] = field(default_factory=list)


class _Diverged(Exception):
    pass


class _Exhausted(Exception):
    pass


def replay(run: StoredRun) -> Replay:
    events = list(run.events())
    scans = calls_among(events)
    fits = [event for event in events if event["event"] == "fit"]
    if not events or events[0]["event"] != "start" or (scans and not run.frame(scans[min(scans)])):
        raise BadRecord(
            f"The maps of {run.name} are gone: dropped for the quota, or never written. Its matrix "
            "is kept, and `orthogate report` shows it."
        )
    if run.head["format"] < FORMAT:
        return _of_an_earlier_release(run, _refit(run, scans, fits))
    differences: list[str] = []
    try:
        matrix, failure = _play(run, events[0], scans, fits, differences)
    except _Diverged as cause:
        refits = _refit(run, scans, fits)
        message = f"The scans no longer match: {cause}. The stored maps were re-fitted instead."
        return Replay("diverged", message, None, None, differences, refits)
    except _Exhausted as end:
        message = f"The record of this {run.status} run ends before scan {end}."
        if differences:
            return Replay("different", f"{message} Some fits differ.", differences=differences)
        return Replay("incomplete", f"{message} Up to there, every scan and fit is the same.")
    return _compare(run, matrix, failure, differences)


def _of_an_earlier_release(run: StoredRun, refits: list[dict[str, Any]]) -> Replay:
    told = (
        "An earlier release measured this run, with other scans than today's, so its G cannot be "
        "worked out again and stands as stored."
    )
    if not refits:
        return Replay("refitted", f"{told} It has no maps of pairs to fit again.", run.matrix)
    apart = sum(not _agrees(refit) for refit in refits)
    told += f" Its {len(refits)} maps of pairs were fitted again, and "
    told += f"{apart} of them disagree." if apart else "agree with what it found."
    return Replay("diverged" if apart else "refitted", told, run.matrix, refits=refits)


def _play(
    run: StoredRun,
    start: dict[str, Any],
    scans: dict[int, dict[str, Any]],
    fits: list[dict[str, Any]],
    differences: list[str],
) -> tuple[Matrix | None, str | None]:
    """The matrix that today's policy gives, and why it failed, if it did."""
    known = {k: v for k, v in run.head["tuning"].items() if k in Tuning.model_fields}
    guess = None if start["guess"] is None else np.array(start["guess"])
    asked = {key: run.head[key] for key in ASKED if key in run.head}
    job = Job(run.head["action"], guess=guess, memory=start["memory"], **asked)
    plan = job.plan(run.device, Tuning(**known))
    recorded_fits = deque(fits)
    answer, count = None, 0
    try:
        while True:
            step, answer = plan.send(answer), None
            if isinstance(step, Scan | Rays):
                answer, count = _recorded(run, scans, count, step), count + 1
            elif isinstance(step, Fitted) and recorded_fits:
                change = _change(recorded_fits.popleft(), step.refusal, step.figures)
                if change and len(differences) < MOST_LISTED:
                    differences.append(f"scan {step.frame}, {step.title}: {change}")
    except StopIteration as end:
        return end.value.matrix, None
    except Unmeasurable as failure:
        return failure.partial, str(failure)


def _recorded(
    run: StoredRun, scans: dict[int, dict[str, Any]], index: int, scan: Scan | Rays
) -> Frame:
    if index not in scans:
        if run.status == "done" and not run.result.get("gap"):
            raise _Diverged(f"today's code asks for scan {index}, which the record lacks")
        raise _Exhausted(index)
    if (before := run.asked(scans[index])) is None:
        raise _Exhausted(index)
    if type(scan) is not type(before) or tuple(scan.shape) != before.shape:
        was, now = (f"{type(s).__name__.lower()} of {s.shape} pixels" for s in (before, scan))
        raise _Diverged(f"call {index} was for {was}, and today is for {now}")
    old, new = Rays.of(before), Rays.of(scan)
    first = new.starts - old.starts
    apart = max(np.abs(first).max(), np.abs(first + (new.steps - old.steps) * old.columns).max())
    if apart > SAME_VOLTS:
        raise _Diverged(f"scan {index} would be taken {apart * 1e3:.3g} mV from where it was")
    if (frame := run.frame(scans[index])) is None:
        raise _Exhausted(index)
    return frame


def _change(before: dict[str, Any], refusal: str | None, figures: dict[str, float]) -> str | None:
    if bool(before["refusal"]) != bool(refusal):
        return f"now refused ({refusal})" if refusal else "was refused, and is now fitted"
    same = SAME_PAIR if before["kind"] in PAIRS else SAME
    changes = [
        f"{name} {old:.6g} → {figures[name]:.6g}"
        for name, old in before["figures"].items()
        if old is not None and abs(figures.get(name, old) - old) > same
    ]
    return ", ".join(changes) or None


def _compare(
    run: StoredRun, matrix: Matrix | None, failure: str | None, differences: list[str]
) -> Replay:
    stored = run.matrix
    if (failure is None) != (run.status == "done"):
        today = f"fails: {failure}" if failure else "succeeds."
        message = f"The run's status was {run.status}, and today it {today}"
        return Replay("different", message, matrix, None, differences)
    if matrix is None or stored is None:
        return Replay("same", f"The run fails as it did: {failure}", matrix, None, differences)
    change = np.abs(matrix.g - stored.g)
    largest = float(change.max())
    if not failure and (others := _other_results(matrix, stored)):
        differences += others
        if largest <= SAME:
            return Replay(
                "different",
                "G is the same, but other results differ.",
                matrix,
                largest,
                differences,
            )
    if largest <= SAME:
        again = f" It fails as it did: {failure}" if failure else ""
        message = f"The matrix is the same: the largest difference is {largest:.2g}.{again}"
        return Replay("same", message, matrix, largest, differences)
    for flat in np.argsort(-change, axis=None)[:MOST_LISTED]:
        k, j = divmod(int(flat), len(change))
        if change[k, j] > SAME:
            entry = f"G[{matrix.gates[k]}, {matrix.gates[j]}]"
            differences.append(f"{entry}: {stored.g[k, j]:.6f} → {matrix.g[k, j]:.6f}")
    message = f"The matrix differs in {(change > SAME).sum()} entries, by up to {largest:.2g}."
    return Replay("different", message, matrix, largest, differences)


def _other_results(today: Matrix, stored: Matrix) -> list[str]:
    """What a job finds besides G: the point, the counts, the lever arms and the couplings."""
    told = []
    for name in ("operating", "electrons", "lever_arm", "couplings"):
        was, now = (_numbers(matrix, name) for matrix in (stored, today))
        if now.size and (
            was.shape != now.shape or not np.allclose(was, now, 1e-6, 0, equal_nan=True)
        ):
            told.append(f"{name}: {was.tolist()} → {now.tolist()}")
    return told


def _numbers(matrix: Matrix, name: str) -> Floats:
    values = matrix.to_message()[name] or []
    return np.array([one["t"] for one in values] if name == "couplings" else values, dtype=float)


def _refit(
    run: StoredRun, scans: dict[int, dict[str, Any]], fits: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Every map of a pair, through today's extractor. Other scans need their own walk."""
    names, refits = run.device.names, []
    for fit in fits:
        event = scans.get(fit["frame"]) if fit["kind"] in PAIRS else None
        if event and (frame := run.frame(event)):
            x, y, data = _map_of(frame, fit, *map(names.index, fit["axes"]))
            try:
                g = extract(x, y, data).g
                today: Any = {"g12": float(g[0, 1]), "g21": float(g[1, 0])}
            except Refused as refusal:
                today = str(refusal)
            before = fit["refusal"] or fit["figures"]
            refits.append({"scan": frame.index, "title": fit["title"], "was": before, "now": today})
    return refits


def _map_of(
    frame: Frame, fit: dict[str, Any], across: int, up: int
) -> tuple[Floats, Floats, Complexes]:
    """The axes and the data of a fit's map."""
    rays, chosen = Rays.of(frame.scan), slice(*fit.get("rows") or (None,))
    data = frame.data[fit["resonator"], chosen]
    data, starts, step = as_asked(data, rays.starts[chosen], rays.steps[chosen][0])
    return step[across] * np.arange(data.shape[1]), starts[:, up] - starts[0, up], data


def _agrees(refit: dict[str, Any]) -> bool:
    """A map that was refused then has no slopes to disagree with."""
    was, now = refit["was"], refit["now"]
    if isinstance(was, str) or isinstance(now, str):
        return isinstance(was, str)
    return all(abs(now[name] - was[name]) <= AGREEING for name in now if name in was)
