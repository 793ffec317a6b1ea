from linopy_dr.solving.period import find_stacks  # noqa: F401  # TRANSITIONAL
