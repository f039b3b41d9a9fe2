"""The config file: reading it, and checking each of its sections."""
