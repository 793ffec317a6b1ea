"""What every package may use: workers, the clock, compiling, progress and safe writing."""
