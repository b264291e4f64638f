"""A Night or an evaluation as files and pages. Nothing is decided here."""
