"""The route of a walk and its cost, from the config alone."""
