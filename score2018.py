#!/usr/bin/env python3
"""Print the AUROC and AUPRC of .vec files, as the Challenge's organisers computed them."""

from functools import partial

from snooze.cli.main import run_script

main = partial(run_script, "score2018.py", "score")

if __name__ == "__main__":
    raise SystemExit(main())

from snooze.metrics.challenge import Challenge2018Score  # noqa: E402 - only for those who import this script

__all__ = ["Challenge2018Score"]
