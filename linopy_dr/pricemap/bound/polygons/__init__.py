"""The relaxation of a mapped market: its outcomes exactly, as convex polygons."""
