"""`orthogate serve`"""

import logging
import threading

from agent.terminal import ConfigPath, explained, log_to_stderr, on_signals


def serve(config: ConfigPath) -> None:
    """Run the daemon, which takes commands over MQTT. Ctrl-C or SIGTERM ends it cleanly."""
    stop = threading.Event()
    with on_signals(stop.set), explained():
        from agent.config import load_config
        from agent.serving import run_daemon

        log_to_stderr(logging.INFO)
        run_daemon(load_config(config), stop)
