"""Outside formats, each read as far as the case tables."""
