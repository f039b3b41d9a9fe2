"""Units, as people write them."""

import re

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_SPELLED = {"milli": "m", "micro": "u", "nano": "n", "kilo": "k", "µ": "u", "μ": "u"}
_KNOWN = r"[kmunpµμ]?[VA]|[mun]?s|[kMG]?Hz|m?[TK]|dBm?|deg(?:rees?)?|rad|°|a\.?u\.?"
_BRACKETED = re.compile(r"(.*?\S)\s*[(\[{]\s*(?:in )?([^()\[\]{}\d]{0,16}?)\s*[)\]}]")
_TRAILING = re.compile(rf"(.*?\S)(?:\s*[/,]\s*|\s+in\s+|[\s_.]+)({_KNOWN}|mv|uv|MV)\.?")


def split_unit(text: str) -> tuple[str, str]:
    """("P1", "mV") from `P1 (mV)`, `P1 [mV]`, `P1 / mV`, `P1 in mV` or `P1_mV`."""
    text = " ".join(text.split())
    found = len(text) < 200 and (_BRACKETED.fullmatch(text) or _TRAILING.fullmatch(text))
    return (found[1], found[2]) if found else (text, "")


def is_unit(text: str) -> bool:
    bare = text.strip("()[] ")
    return bool(re.fullmatch(_KNOWN, bare)) or in_volts(bare) is not None


def in_volts(unit: str) -> float | None:
    """Volts in one of this unit, or None if it is no voltage. No gate takes megavolts."""
    unit = unit.lower().replace(" ", "")
    for spelled, short in _SPELLED.items():
        unit = unit.replace(spelled, short)
    found = re.fullmatch(r"([kmun]?)v(?:olts?|dc)?", unit)
    return _PREFIXES[found[1]] if found else None
