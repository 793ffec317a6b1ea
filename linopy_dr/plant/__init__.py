"""The consumer's limits and profit, read from its model file."""
