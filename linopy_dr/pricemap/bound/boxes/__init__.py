"""The relaxation of a market with no map: boxes of quantities, with enclosures of their prices."""
