"""Parts of the market that a case's data switches on."""
