"""What to measure next. Generators with no I/O, no clock and no event loop."""
