"""Replay stacks in the market, and label what comes out."""
