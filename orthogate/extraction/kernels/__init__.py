"""Compiled filters and quantiles that every step uses."""
