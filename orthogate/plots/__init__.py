"""Figures of fitted maps. They need no screen, and leave pyplot alone."""
