import os
import shutil

import pytest


def require_tool(name):
    """The path of an outside tool. Without it a user's run skips, and CI fails."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
