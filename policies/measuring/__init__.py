"""How a transition is found, a sensor held and a row measured, in shared calls of the rack."""
