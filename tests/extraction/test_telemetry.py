"""onnxruntime reports to its maker by default, and reads its switch when it loads."""

import os
import subprocess
import sys

import pytest

# Stops at the moment when onnxruntime would load.
PROGRAM = """
import os, sys

def heard(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)

sys.addaudithook(heard)
from orthogate.ensemble import load_ensemble
load_ensemble()
"""


@pytest.mark.parametrize(("chosen", "seen"), [({}, "1"), ({"ORT_DISABLE_TELEMETRY": "0"}, "0")])
def test_telemetry_is_off_before_onnxruntime_loads_unless_the_user_chose(chosen, seen):
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"} | chosen
    said = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    assert said.strip() == seen
