"""The search for good stacks. It proves nothing: they are replayed, and `bound/` says how good they are.

A stack is a rising *path* in a plane whose x is its cleared quantity, and whose y is its *level*: the price
itself for ILR, and the price's negative for a bid. A *place* is a stack's (site, product). A scenario's
*gain* is its profit times its probability.
"""
