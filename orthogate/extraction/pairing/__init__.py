"""Step 5: decide which two families of lines meet as those of two dots do."""
