"""A lab's own backend, named in the config as `module:function`."""

import importlib
import inspect
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator

from hal.backend import Backend, Misconfigured

METHODS = ("get_voltages", "set_voltages", "scan")


class PluginSettings(BaseModel):
    """The keys of `backend: {kind: plugin}`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    factory: str
    options: dict[str, Any] = {}

    @field_validator("factory")
    @classmethod
    def _two_parts(cls, factory: str) -> str:
        module, _, function = factory.partition(":")
        if not module or not function or module.endswith(".py") or module.startswith("."):
            raise ValueError(f"write module:function, such as my_rack:connect, not {factory!r}")
        return factory


def found_in(name: str, folder: Path, key: str) -> Any:
    """The object that `module:object` names. A module in `folder` comes before others."""
    module, _, function = name.partition(":")
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        found: Any = reduce(getattr, function.split("."), importlib.import_module(module))
    except Exception as error:
        raise Misconfigured(
            f"{key}: cannot load {name} ({type(error).__name__}: {error}). "
            f"The module must be installed, or lie in {folder}."
        ) from error
    finally:
        # The plug-in may import its neighbours later, but they must not hide our own libraries.
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    return found


def imported(name: str, folder: Path, key: str) -> Callable[..., Any]:
    if not callable(found := found_in(name, folder, key)):
        raise Misconfigured(f"{key}: {name} is not a function or a class.")
    return found


def find_factory(settings: PluginSettings, folder: Path) -> Callable[..., Any]:
    factory = imported(settings.factory, folder, "backend.factory")
    try:
        inspect.signature(factory).bind(**settings.options)
    except TypeError as error:
        raise Misconfigured(f"backend.options do not fit {settings.factory}: {error}.") from None
    except ValueError:
        pass  # compiled code may have no signature to check against
    return factory


async def connect(settings: PluginSettings, folder: Path) -> Backend:
    backend = find_factory(settings, folder)(**settings.options)
    if inspect.isawaitable(backend):
        backend = await backend
    if missing := [name for name in METHODS if not callable(getattr(backend, name, None))]:
        raise Misconfigured(
            f"backend.factory: {settings.factory} returned a {type(backend).__name__}, which has "
            f"no {' or '.join(missing)}. A backend needs {', '.join(METHODS)}."
        )
    return backend
