"""One run on one rack, with or without a broker."""
