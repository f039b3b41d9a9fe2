"""Step 4: fit the segments to a fraction of a pixel, and pool their slopes."""
