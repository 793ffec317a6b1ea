"""Bundled cases, and what generates them."""
