"""Prove that no stacks earn more. docs/proof.md has the argument."""
