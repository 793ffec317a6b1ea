"""The market model as one sparse program per scenario, and how to clear it."""
