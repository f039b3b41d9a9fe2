"""`orthogate serve`"""

import logging
import threading

from agent.cli.terminal import ConfigPath, explained, log_to_stderr, on_signals


def serve(config: ConfigPath) -> None:
    """Run the daemon, which takes commands over MQTT. Ctrl-C or SIGTERM ends it cleanly."""
    stop, ready = threading.Event(), threading.Event()

    def signalled() -> None:
        stop.set()
        if not ready.is_set():  # nothing has moved yet, and a rack may never finish connecting
            raise SystemExit(0)

    with on_signals(signalled), explained():
        from agent.config.loading import load_config
        from agent.service.serving import run_daemon

        log_to_stderr(logging.INFO)
        run_daemon(load_config(config), stop, ready=ready.set)
