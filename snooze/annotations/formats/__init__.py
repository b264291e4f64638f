"""A module for each format of scoring file, and one table of them."""
