"""Faster ways to run the model's plain JAX. Nothing here knows of pensions."""
