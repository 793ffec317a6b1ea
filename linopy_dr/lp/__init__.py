"""Linear programs, with nothing of markets: the container, HiGHS, the parametric simplex and polytopes."""
