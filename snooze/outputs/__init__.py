"""What a prediction is written as: event files, summaries and reports."""
