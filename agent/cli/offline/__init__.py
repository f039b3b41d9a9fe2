"""Maps measured earlier: what `orthogate extract` finds in them, and how it shows that."""
