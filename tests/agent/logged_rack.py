"""A plug-in whose gates outlive the process. It logs every call, and misbehaves when told to.

`orders.json` in its folder says from which call of which method on it does one of raise, nan,
shape, hang, block, thread and hold. The last three stall for as long as the file stays.
"""

import asyncio
import json
import os
import time
from collections import Counter
from pathlib import Path

import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.scan import Scan
from orthogate.device import Device


class Rack:
    def __init__(self, folder, device, emulator):
        print("A driver that talks on standard output")
        self.folder = Path(folder)
        if (self.folder / "taken").exists():
            raise OSError("a notebook holds the DAC")
        self._log("connect")
        self.chip = Emulator(Device(**device), EmulatorSettings(**emulator))
        self.calls = Counter()
        self.busy = False

    async def get_voltages(self):
        return await self._call("get_voltages", lambda: self._volts())

    async def set_voltages(self, volts):
        def apply():
            self._log("set", volts=volts.tolist(), before=self._volts().tolist())
            (self.folder / "volts.new").write_text(json.dumps(volts.tolist()))
            os.replace(self.folder / "volts.new", self.folder / "volts.json")

        await self._call("set_voltages", apply)

    async def scan(self, start, fast, slow, shape):
        corners = [
            start + r * slow + c * fast for r in (0, shape[0] - 1) for c in (0, shape[1] - 1)
        ]
        self.chip.volts = self._volts()
        self._log("scan", corners=np.array(corners).tolist(), before=self._volts().tolist())
        return await self._call("scan", lambda: self.chip.render(Scan(start, fast, slow, shape)))

    async def close(self):
        self._log("close")

    def _volts(self):
        return np.array(json.loads((self.folder / "volts.json").read_text()))

    def _log(self, call, **fields):
        with (self.folder / "calls.jsonl").open("a") as log:
            log.write(json.dumps({"call": call, **fields}) + "\n")

    def _order(self, method):
        try:
            order = json.loads((self.folder / "orders.json").read_text())
        except FileNotFoundError:
            return None
        if order["raised"] and np.abs(self._volts()).max() < 0.4:
            return None
        since = self.calls[method] - order["from"]
        return order["do"] if order["method"] == method and 0 <= since < order["times"] else None

    def _stall(self, method):
        try:
            while self._order(method):
                time.sleep(0.01)
        finally:
            self.busy = False

    async def _call(self, method, work):
        if self.busy:
            self._log("overlap")
        self.calls[method] += 1
        do = self._order(method)
        self.busy = True
        if do:
            self._log("obeyed", do=do, method=method)
        if do == "thread":  # stays busy until the thread ends, even if this call is cancelled
            await asyncio.to_thread(self._stall, method)
        try:
            if do == "raise":
                raise OSError("the digitiser is on fire")
            if do == "hang":
                await asyncio.Event().wait()
            if do == "block":
                self._stall(method)
            while do == "hold" and self._order(method):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            answer = work()
            return answer * np.nan if do == "nan" else answer[..., :-1] if do == "shape" else answer
        finally:
            self.busy = False
