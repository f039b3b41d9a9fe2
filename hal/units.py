"""Tells a config that was typed in millivolts."""

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device

# No gate of a quantum dot stands 50 V, and none needs 2 V for an electron. A simulator without
# units may come near one of the two, so a config must pass both.
HIGHEST_LIMIT, WIDEST_SPACING = 50.0, 2.0
HIGHEST_SET = 10.0  # volts: the range of the usual DACs
THOUSANDFOLD = (500, 2000)  # a ratio that is a thousand, to a factor of two
ADVICE = "Every voltage in a config is in volts: write 0.22, not 220"


def looks_like_millivolts(device: Device) -> str | None:
    """From the config alone."""
    largest = np.abs([device.lowest, device.highest]).max()
    if largest < HIGHEST_LIMIT or device.additions.min() < WIDEST_SPACING:
        return None
    return (
        f"the config looks like millivolts, with limits up to {largest:g} V and an "
        f"addition_voltage of {device.additions.min():g} V. {ADVICE}"
    )


def reads_a_thousandth(device: Device, found: Floats, target: Floats) -> str | None:
    """Whether the gates read in volts what the config gives in millivolts."""
    k = int(np.abs(found).argmax())
    largest = np.abs([device.lowest, device.highest]).max()
    if THOUSANDFOLD[0] * abs(found[k]) <= largest and (looks := looks_like_millivolts(device)):
        return f"no gate reads more than {abs(found[k]):.3g} V, and {looks}"
    low, high = (ratio * np.abs(found) for ratio in THOUSANDFOLD)
    mistyped = (np.abs(target) > HIGHEST_SET) & (low <= np.abs(target)) & (np.abs(target) <= high)
    for k in np.flatnonzero(mistyped)[:1]:
        return (
            f"{device.names[k]} reads {found[k]:.6g} V and would go to {target[k]:.6g} V, which "
            f"looks like millivolts. {ADVICE}"
        )
    return None
