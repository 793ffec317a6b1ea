from linopy_dr.present.files import check_names, save_stacks, write_result  # noqa: F401  # TRANSITIONAL
