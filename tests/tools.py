"""System tools that some tests drive."""

import os
import shutil

import pytest


def missing(reason):
    """Skip on a user's machine; fail in CI, which must install everything."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def require_tool(name):
    return shutil.which(name) or missing(f"{name} is not installed")
