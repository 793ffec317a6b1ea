"""A case with periods or a target: each period is the usual problem, and a price on energy ties them."""
