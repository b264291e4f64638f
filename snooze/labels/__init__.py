"""Scoring files in, Labels out: readers give events, and one rule turns events into labels."""
