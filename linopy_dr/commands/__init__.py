"""What the command line needs beyond the library: printing, and `init`."""
