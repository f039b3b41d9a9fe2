"""The config file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from agent.config.backends import settings_of
from agent.config.guess import read_guess
from agent.config.limits import MOST_GIGABYTES, check_device, check_size
from agent.config.mqtt import Mqtt
from agent.config.yaml_file import read_yaml, validated
from hal.backend import Misconfigured
from hal.guard import GuardSettings
from hal.racks.costs import costs_of
from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.messages import check_name
from policies.planning.route import carry_target
from policies.settings import Tuning
from policies.steps import Unmeasurable


class _NoKeys(BaseModel):
    pass


class _Sections(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    device: Device
    backend: dict[str, Any]
    mqtt: Mqtt = Mqtt(embedded=True)
    state_dir: Path = Path("state")
    quota_gb: float = Field(10.0, ge=0, le=MOST_GIGABYTES)
    guard: GuardSettings = GuardSettings()
    tuning: Tuning = Tuning()
    guess: Any = None
    release_when_idle: bool = False


@dataclass(frozen=True, eq=False)
class Config:
    folder: Path  # where relative paths start
    device: Device
    kind: str
    backend: BaseModel  # the settings of that kind
    mqtt: Mqtt
    state_dir: Path
    quota: int  # bytes
    guard: GuardSettings
    tuning: Tuning
    guess: Floats | None
    release_when_idle: bool = False  # the daemon connects to its instruments for each run


def load_config(path: Path, *, own_backend: bool = False) -> Config:
    try:
        return config_of(read_yaml(path), path.absolute().parent, own_backend=own_backend)
    except Misconfigured as wrong:
        raise Misconfigured(f"{path}: {wrong}".replace("\n", f"\n{path}: ")) from None


def config_of(keys: dict[str, Any], folder: Path, *, own_backend: bool = False) -> Config:
    """With `own_backend`, the caller brings a backend, and the section of that name is not read."""
    if own_backend:
        keys = keys | {"backend": {"kind": "python"}}
    # A plug-in's options may be any objects of the caller's.
    check_size({key: value for key, value in keys.items() if key != "backend"})
    check_device(keys.get("device"))
    # A section whose keys are all commented out reads as null.
    sections = validated(_Sections, {k: v for k, v in keys.items() if v is not None})
    device, tuning = sections.device, sections.tuning
    try:
        check_name(device.name)
    except ValueError as error:
        raise Misconfigured(f"device.name: {error}.") from None
    backend = _NoKeys() if own_backend else settings_of(sections.backend, device)
    if "pixel_time" not in tuning.model_fields_set and hasattr(backend, "pixel_time"):
        tuning = tuning.model_copy(update={"pixel_time": backend.pixel_time})
    if (
        "call_time" not in tuning.model_fields_set
        and (call := costs_of(backend, device).call) is not None
    ):
        tuning = tuning.model_copy(update={"call_time": call})
    try:
        if device.has_operating:  # or else the run itself refuses, before anything moves
            carry_target(device, tuning)
    except Unmeasurable as wrong:
        raise Misconfigured(str(wrong)) from None
    if tuning.models:
        models = folder / Path(tuning.models).expanduser()
        if not models.is_dir():
            raise Misconfigured(
                f"tuning.models: there is no folder {models}. `orthogate train` writes one."
            )
        tuning = tuning.model_copy(update={"models": str(models)})
    return Config(
        folder=folder,
        device=device,
        kind=sections.backend["kind"],
        backend=backend,
        mqtt=sections.mqtt,
        state_dir=folder / sections.state_dir.expanduser(),
        quota=round(sections.quota_gb * 1e9),
        guard=sections.guard,
        tuning=tuning,
        release_when_idle=sections.release_when_idle,
        guess=None if sections.guess is None else read_guess(sections.guess, device, folder),
    )
