"""The programs of a 300×300 held scan of a 2×4, run in q1simulator: instrument time and flags.

python benchmarks/qblox_scan.py
"""

import sys
from types import SimpleNamespace

import numpy as np

from hal.emulator import Emulator
from hal.emulator.layouts import grid
from hal.racks import q1asm
from hal.racks.settings import FastLine, Tone

SHAPE = (300, 300)
SPAN = 0.06  # volts along each virtual gate


def main() -> None:
    # Importing q1simulator also imports its program browser, which needs Qt and is not used here.
    sys.modules["q1simulator.gui.program_browser"] = SimpleNamespace(Q1ProgramBrowser=None)
    from q1simulator import Cluster

    device = grid(2, 4)
    # P3 against P4, with every other dot held: all eight gates move along both axes.
    fast, slow = np.linalg.inv(Emulator(device).truth).T[2:4] * SPAN / (SHAPE[0] - 1)
    line = FastLine(parameter="", slot=2, output=0, attenuation_db=20, bias_tee=1e-3)
    tone = Tone(slot=1, frequency=2e8, amplitude=0.2)
    for isa in (1, 2):
        timing = q1asm.Timing(pixel=332, ring_up=48, first_pixel=q1asm.LEAD_NS, isa=isa)
        (part,) = q1asm.parts_of(SHAPE, timing)
        cluster = Cluster("cluster", {1: "QRM", 2: "QCM", 3: "QCM"}, isa_version=(isa, 0))
        cluster.config("max_render_time", 0)
        cluster.config("max_core_cycles", 10**9)
        players = cluster.module2.sequencers[:4] + cluster.module3.sequencers[:4]
        sequencers = players + cluster.module1.sequencers[:2]
        steps = zip(device.names, fast, slow, strict=True)
        programs = [q1asm.sweep(name, line, *step, part, timing) for name, *step in steps]
        programs += [q1asm.readout(tone, part, timing)] * 2
        memory = {"waveforms": {}, "weights": {}}
        memory["acquisitions"] = {"scan": {"index": 0, "num_bins": part.pixels}}
        for sequencer, program in zip(sequencers, programs, strict=True):
            sequencer.sequence({"program": program, **memory})
            sequencer.sync_en(True)
            if sequencer not in players:
                sequencer.integration_length_acq(timing.integration)
            sequencer.arm_sequencer()
        cluster.start_sequencer()
        flags = [flag for one in sequencers for flag in one.get_sequencer_status(30).err_flags]
        longest = max(program.count("\n") + 1 for program in programs)
        print(
            f"instruction set {isa}: {cluster.get_simulation_end_time() / 1e6:.2f} ms "
            f"(target: 35), at most {longest} instructions, error flags: {flags or 'none'}"
        )
        cluster.close()


if __name__ == "__main__":
    main()
