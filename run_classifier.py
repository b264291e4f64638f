#!/usr/bin/env python3
"""Write RECORD.vec, a probability of arousal for every sample, for each record given."""

from snooze.cli.entry import main

if __name__ == "__main__":
    raise SystemExit(main())
