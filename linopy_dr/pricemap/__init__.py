"""The price-map method: map each scenario, find stacks by longest path, and bound what any stacks earn."""
