from linopy_dr.solving.day.master import meeting_targets as meeting_targets  # TRANSITIONAL
