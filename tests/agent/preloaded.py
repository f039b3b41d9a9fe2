"""What a process of forked.py has loaded before it starts. None of it may start a thread."""

import gc
from importlib import import_module

from agent.running import kernels
from orthogate.extraction.warming import warm_up_search

for module in ("agent.cli", "agent.page.serving", "agent.service.serving", "policies.jobs"):
    import_module(module)
kernels.load(kernels.warm_up_emulator, warm_up_search)
gc.freeze()
