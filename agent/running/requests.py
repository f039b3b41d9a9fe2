"""From a command to the job that carries it out, given what is stored."""

from dataclasses import replace

from agent.config.loading import Config
from agent.records.jobs import Job
from agent.records.run_folder import StoredRun
from agent.records.store import Store
from agent.records.working_point import WorkingPoint, same_chip
from orthogate.device import Device
from orthogate.jobs import JOBS
from orthogate.messages import BadCommand, Command, command_of


class Declined(Exception):
    """A command that cannot be carried out now. The text says why, and what to do."""


def job_for(command: Command, config: Config, store: Store, point: WorkingPoint) -> Job:
    """For resume, or for an action in the table of jobs."""
    if command.action == "resume":
        return _resumed(command.id, config, store, point)
    check_names(command, config.device)
    # What an emulator counted and measured says nothing of a real chip, nor the reverse.
    memory = store.memory if same_chip(store.kind, config.kind) else None
    action, guess = command.action, config.guess
    if memory is None and (command.dots or JOBS[action].needs_g):
        what = "Re-tuning named dots" if command.dots else action
        raise Declined(f"{what} starts from a finished run, and none is stored. Send tune.")
    if command.guess:
        if guess is None:
            raise Declined("The config has no guess to test. Name a matrix under its key guess.")
        memory = None
    elif action == "verify" and memory is None:
        guess = store.matrix.g if store.matrix else guess
        action = "tune" if guess is None else action
    elif memory is not None and (action != "tune" or command.dots):
        guess = None
    asked = {key: getattr(command, key) for key in ("electrons", "to", "centre", "here")}
    return Job(action, command.id, command.dots, guess, memory, **asked)


def resumable(store: Store, point: WorkingPoint) -> StoredRun | None:
    run = point.stranded or store.unfinished()
    return run if run and run.head.get("action") in JOBS else None


def check_names(command: Command, device: Device) -> None:
    """Refuse a command that names a gate of the wrong kind, or one that the device lacks."""
    rows = [name for name in device.names if name not in device.barriers]
    for key, what, known in (
        ("dots", "dots", rows),
        ("electrons", "dots", [device.names[k] for k in device.dots]),
        ("to", "barriers", list(device.barriers)),
    ):
        given = getattr(command, key)
        for name in given if isinstance(given, dict | list) else ():
            if name not in known:
                listed = f"The {what} are {', '.join(known)}" if known else f"There are no {what}"
                raise Declined(f"{key} names {name!r:.60}. {listed}.")


def _resumed(id: str, config: Config, store: Store, point: WorkingPoint) -> Job:
    if (run := resumable(store, point)) is None:
        raise Declined("There is no paused or unfinished run to resume. Send tune or park.")
    action = run.head["action"]
    keys = {key: run.head.get(key) for key in JOBS[action].keys}
    try:
        job = job_for(command_of({"id": id, "action": action, **keys}), config, store, point)
    except BadCommand as bad:
        raise Declined(f"The record of run {run.name} is damaged: {bad}") from None
    ours = same_chip(run.kind, config.kind)
    if ours and not job.dots and not JOBS[action].needs_g and (memory := run.memory):
        job = replace(job, memory=memory, guess=None, resume=True)
    return replace(job, point=point.stranded_at)
