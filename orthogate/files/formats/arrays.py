"""Arrays with names, and the texts and numbers beside them that describe their axes."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from orthogate.files.quantities import Quantity, check_size, is_numeric, quantity

# What a name such as `x_start`, `P1min`, `dx` or `x/range` says of a sweep, before or after it.
ROLES = {
    "start": ("start|min|from|first|begin|offset|0", "start|min"),
    "stop": ("stop|max|end|to|last|final", "stop|max|end"),
    "step": ("step|stepsize|delta|inc|increment|res|rez|resolution", "step|delta|d"),
    "count": ("n|num|points|npoints|npts|pts|count|steps|nsteps|size", "n|num"),
    "range": ("range|rng|lim|lims|limits|extent", "range"),
}


def loose(arrays: Mapping[str, Any]) -> list[Quantity]:
    """The numeric arrays. A text such as `x_unit` or `x_label` describes the array x."""
    texts = {
        _plain(name): str(np.asarray(value).item())
        for name, value in arrays.items()
        if isinstance(value, str | np.ndarray)
        and np.asarray(value).dtype.kind == "U"
        and np.size(value) == 1
    }

    def described(name: str) -> tuple[str, list[str]]:
        key = _plain(name)
        unit = texts.get(f"{key}unit") or texts.get(f"{key}units", "")
        return unit, [texts.get(f"{key}label", ""), texts.get(f"{key}name", "")]

    found = [
        one
        for name, values in arrays.items()
        if isinstance(values, np.ndarray)
        for one in parts(name, values, *described(name))
    ]
    for name, values, place in sweeps(arrays, found):
        found.append(replace(quantity(name, values, *described(name)), place=place))
    return found


def _plain(name: str) -> str:
    return re.sub("[_/]", "", name).lower()


def parts(name: str, values: np.ndarray, unit: str, labels: list[str]) -> list[Quantity]:
    """An array as it is, or split into its fields."""
    values = np.squeeze(values)
    if fields := values.dtype.names:
        if fields in (("real", "imag"), ("re", "im")):
            return parts(name, values[fields[0]] + 1j * values[fields[1]], unit, labels)
        return [one for key in fields for one in parts(f"{name}/{key}", values[key], unit, [])]
    if not is_numeric(values.dtype) or values.size < 2:
        return []
    check_size(8 * values.size)
    return [quantity(name, values, unit, labels)]


def sweeps(
    numbers: Mapping[str, Any], arrays: list[Quantity]
) -> Iterator[tuple[str, np.ndarray, str]]:
    """Name, values and place of each axis that is given by its start and step, or its range.

    Where the file does not say how many points it has, there is one for each side of the map.
    """
    maps = [one.values for one in arrays if one.values.ndim > 1]
    sides = sorted(max(maps, key=np.size).shape)[-2:] if maps else []
    if not sides or set(sides) <= {one.values.size for one in arrays if one.values.ndim == 1}:
        return
    for name, told in _told(numbers).items():
        start, stop, step = told.get("start"), told.get("stop"), told.get("step")
        if start is None or (stop is None and not step):
            continue
        count = told.get("count")
        if stop is not None and step:
            span = abs((stop - start) / step)
            count = count or round(span) + (round(span) + 1 in sides)
            if step < 0 < stop - start:  # a minimum and a maximum, swept downwards
                start, stop = stop, start
            step = np.copysign(step, stop - start)
        for side in [int(count)] if count in sides and count else dict.fromkeys(sides):
            values = start + step * np.arange(side) if step else np.linspace(start, stop or 0, side)
            guessed = count not in sides or sides[0] == sides[1]
            yield name, values, f"{name}, with {side} points" if guessed else ""


def _told(numbers: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    told: dict[str, dict[str, float]] = {}
    for name, value in numbers.items():
        if not isinstance(value, int | float | np.number | np.ndarray) or np.size(value) > 2:
            continue
        values = np.ravel(value)
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            continue
        for role, (after, before) in ROLES.items():
            if len(values) != 1 + (role == "range"):
                continue
            ending = re.fullmatch(rf"(.*?[^_/])[_/]?(?:{after})", name, re.IGNORECASE)
            opening = re.fullmatch(rf"(.*/|)(?:{before})_?([^/]+)", name, re.IGNORECASE)
            for stem in ("".join(found.groups()) for found in (ending, opening) if found):
                roles = ("start", "stop") if role == "range" else (role,)
                told.setdefault(stem, {}).update(zip(roles, map(float, values), strict=True))
    return told
