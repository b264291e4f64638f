"""Synthetic nights in the Challenge's formats."""
