from linopy_dr.solving.baseline import submittable  # noqa: F401  # TRANSITIONAL
