"""The hardware layer: the backend interface, the voltage guard, the emulator and real racks."""
