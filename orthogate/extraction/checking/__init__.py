"""Step 6: weigh the readings of a map against each other and against the ensemble."""
