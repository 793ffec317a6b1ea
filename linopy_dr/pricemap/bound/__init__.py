"""Upper bounds on what any stacks can earn. docs/proof.md proves them.

`bounds.Bounds` offers them all, each as an `interface.Bound`.
"""
