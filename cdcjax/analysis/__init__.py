"""The machinery that studies share: checked settings, scenarios in batches, and their statistics."""
