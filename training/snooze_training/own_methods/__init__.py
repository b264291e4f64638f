"""Models from a user's `train` and `load`, or from `load` and weights that were trained elsewhere."""
