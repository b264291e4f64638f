"""Building the real data that the bundled models are trained and scored on, from public files."""
