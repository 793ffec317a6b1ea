"""What MATPOWER and PyPSA have in common: a grid of costs and limits, and the case that it makes."""
