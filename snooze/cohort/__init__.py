"""Many records: their names, what is up to date, and the work on each."""
