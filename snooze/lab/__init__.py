"""The wing for sleep labs: their scoring files, reviews, indices and reports.

It imports the harness. Only the commands and the public API import it, and only when they need it.
"""
