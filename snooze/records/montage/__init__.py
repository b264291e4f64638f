"""Which of a file's signals is which Challenge channel."""
