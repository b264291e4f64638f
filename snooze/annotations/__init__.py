"""Scoring files in, one Scoring out, and Labels from that.

A format only reads rows. `classification` says what each row is, `merging` chooses between files, sheets and
scorers, `checks` judges the night as a whole, and `rule` turns the scoring into labels.
"""
