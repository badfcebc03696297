"""Stops an install that cannot succeed, before pip's resolver does so less clearly.

The package itself is described in pyproject.toml.
"""

import platform
import sys

from setuptools import setup

if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
    sys.exit(
        "pathskel cannot be installed on an Intel Mac, as Mitsuba 3.9 and numba are not built for "
        "one; use Linux, which may be in Docker. If this Mac has Apple silicon, this Python is an "
        "Intel build: make the environment anew with an arm64 Python."
    )

setup()
