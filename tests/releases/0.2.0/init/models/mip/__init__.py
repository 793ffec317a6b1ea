"""The bi-level problem as a MIP: what all formulations share, and a file for each."""
