"""The stages of the walk, one in each file."""
