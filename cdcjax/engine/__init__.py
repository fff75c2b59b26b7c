"""The scan over years, the scenarios, and what is saved of them. It knows nothing of which design it runs."""
