"""Runs policies on a backend: config, MQTT, stored state and the command line."""
