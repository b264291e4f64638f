#!/usr/bin/env python3
"""Print the AUROC and AUPRC of .vec files, as the Challenge's organisers computed them."""

from snooze.cli.score import main
from snooze.metrics.challenge import Challenge2018Score

__all__ = ["Challenge2018Score"]

if __name__ == "__main__":
    raise SystemExit(main())
