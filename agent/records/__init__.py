"""What is kept under `state_dir`: runs, the last good matrix, and the ids of commands."""
