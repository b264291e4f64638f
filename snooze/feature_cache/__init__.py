"""`snooze.cached`: what a user's function computes from a night, kept on disk."""
