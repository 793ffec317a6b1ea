"""`solve`, `simulate` and `clear`: from a case to a result."""
