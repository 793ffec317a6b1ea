"""A result as tables and sentences, and as a file of the type that its name asks for."""
