from linopy_dr.lp.polytope import Polytope, at  # noqa: F401  # TRANSITIONAL
