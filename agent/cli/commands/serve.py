"""`orthogate serve`"""

import logging
import os
import threading

from agent.cli.terminal import ConfigPath, explained, log_to_stderr, on_signals


def serve(config: ConfigPath) -> None:
    """Run the daemon, which takes commands over MQTT. Ctrl-C or SIGTERM ends it cleanly."""
    stop, ready, safe, again = (threading.Event() for _ in range(4))

    def signalled() -> None:
        (again if stop.is_set() else stop).set()
        if not ready.is_set():  # nothing has moved yet, and a rack may never finish connecting
            raise SystemExit(0)

    def leave_at_a_second_signal() -> None:
        """Whatever holds up the end, such as an instrument that does not close."""
        again.wait()
        safe.wait()
        os._exit(0)

    threading.Thread(target=leave_at_a_second_signal, name="impatience", daemon=True).start()
    with on_signals(signalled), explained():
        from agent.config.loading import load_config
        from agent.service.serving import run_daemon

        log_to_stderr(logging.INFO)
        run_daemon(load_config(config), stop, ready=ready.set, safe=safe.set)
