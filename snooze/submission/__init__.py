"""Packing and verifying an entry."""
