"""Plain values that every part uses: arrays, spans and notes."""
