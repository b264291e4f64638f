"""Fetching the Challenge's records and the winner's weights."""
