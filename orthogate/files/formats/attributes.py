"""Names and units in the attributes of HDF5 files."""

from typing import Any

import numpy as np


def text_of(value: Any) -> str:
    """An attribute as text. Legacy QCoDeS wrote units as the text of a list."""
    value = np.ravel(value)[0] if np.size(value) else ""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip("[]'\"") if text.startswith("['") or text == "[]" else text


def described(item: Any) -> tuple[str, list[str]]:
    """A dataset's unit and its labels."""

    def texts(*keys: str) -> list[str]:
        return [text_of(item.attrs[key]) for key in item.attrs if key.lower() in keys]

    unit = next((one for one in texts("unit", "units") if one not in ("", "None")), "")
    return unit, texts("label", "long_name")
