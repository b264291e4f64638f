"""Commands for those who maintain Snooze."""
