"""Scoring files in, Labels out.

A format only reads rows. `classification` says what each row is, `merging` chooses between files, sheets and
scorers, `checks` judges the night as a whole, and `rule` turns its events into labels.
"""
