"""How each scenario's market responds to the consumer."""
