import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


class Shell:
    """Runs the tool as a user would, in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
        self.env |= {"GASDEV_STATE_DIR": str(folder / "state"), "PYTHONIOENCODING": "utf-8"}

    def python(self, *arguments):
        return subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            encoding="utf-8",
            stdin=subprocess.DEVNULL,
            timeout=500,
        )

    def run(self, *arguments):
        return self.python("-m", "pytest_gasdev", "run", "--no-html", *arguments)

    def pytest(self, *arguments):
        return self.python("-m", "pytest", "-p", "no:cacheprovider", *arguments)

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    @property
    def record(self):
        """That of the latest run."""
        paths = self.folder.glob("gasdev-results/*/record.json")
        return json.loads(max(paths, key=lambda path: path.stat().st_mtime_ns).read_bytes())

    @property
    def outcomes(self):
        return {check["id"].partition("::")[2]: check["outcome"] for check in self.record["checks"]}


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)
