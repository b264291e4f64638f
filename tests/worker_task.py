"""In a module of its own, since every worker must import it."""

import os
import signal

from snooze.system.threads import thread_count


def threads_or_death(item):
    if item == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    return thread_count()
