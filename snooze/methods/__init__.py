"""A module a method: Recording to network input, network output to probabilities."""
