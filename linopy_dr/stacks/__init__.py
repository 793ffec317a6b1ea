"""The consumer's bid and ILR stacks: as arrays, as tables and as files."""
