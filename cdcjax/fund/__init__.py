"""One year of one scenario, as a pure function. It knows nothing of batches, devices or files.

Start with `reference.py`, which is the paper's model in the paper's symbols, and then read `collective.py`, which is
the same year with every option. Equation and section numbers are the paper's. docs/theory/model.md maps them to the
modules.
"""
