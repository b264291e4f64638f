"""A lab's scoring files in, one Scoring out.

A format only reads rows. `classification` says what each row is, `merging` chooses between files, sheets and
scorers, and `checks` judges the night as a whole.
"""
