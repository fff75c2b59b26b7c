"""A module for each question, with its settings, its computation and its page. The four largest are packages."""
