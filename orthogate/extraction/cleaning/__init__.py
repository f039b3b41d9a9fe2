"""Step 1: put the map on an even grid, and take out what the scan and the readout added."""
