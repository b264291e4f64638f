"""What a prediction is written as: .vec files, events and reports."""
