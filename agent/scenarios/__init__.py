"""Scenario files: an emulated device, commands and faults in order, and the expected outcome."""
