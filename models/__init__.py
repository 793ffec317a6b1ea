"""The algebra of the market, the consumer and each formulation."""

MODEL_VERSION = 3  # Tells drmodel which of its releases these files were written for. Leave it as it is.
