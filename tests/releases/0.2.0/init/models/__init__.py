"""The algebra of the market, the consumer and each formulation."""
