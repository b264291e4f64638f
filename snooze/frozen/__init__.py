"""Frozen models: their cards, graphs and folders."""
