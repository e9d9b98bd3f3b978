"""Error scales that change over time, and how they are fitted."""
