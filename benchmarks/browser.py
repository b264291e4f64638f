"""A browser with a laptop's screen, for the report's benchmark and its tests. It reaches only loopback."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

PROGRAM = shutil.which("chromium") or shutil.which("google-chrome")
DRIVER = shutil.which("chromedriver")
_FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    "disable-sync disable-dev-shm-usage window-size=1440,900"
)
_SCREEN = {"width": 1440, "height": 900, "deviceScaleFactor": 1, "mobile": False}


@contextmanager
def chromium() -> Iterator[Any]:
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = str(PROGRAM)
    for flag in [*_FLAGS.split(), *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with (
        mock.patch.dict(os.environ, no_proxy="localhost,127.0.0.1", SE_OFFLINE="true"),
        webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser,
    ):
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", _SCREEN)
        yield browser
