"""What every room may use: workers, the clock, compiling, progress and safe writing."""
