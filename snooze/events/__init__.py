"""From probabilities to events and a night's summary."""
