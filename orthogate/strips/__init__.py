"""Lines in line scans and narrow strips, where one dot's transition is followed at a time."""
