"""Step 3: trace the straight segments that run in one direction."""
