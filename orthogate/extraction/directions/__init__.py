"""Step 2: find the directions in which the map may hold lines."""
