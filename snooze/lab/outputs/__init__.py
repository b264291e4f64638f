"""A Night as a report, a summary and exports. Nothing is decided here."""
