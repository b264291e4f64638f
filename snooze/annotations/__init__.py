"""Scoring files in, Labels out: formats give events, and the Challenge's rule turns them into labels."""
