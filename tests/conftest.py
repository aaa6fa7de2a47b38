import contextlib
import os
import shutil
import subprocess
import sys
import textwrap

import pytest

import nrstats_accessors as nr
from tests.processes import PACKAGE, PRELUDE, ROOT


@pytest.fixture(autouse=True, scope="session")
def _compiled_kernels():
    """Most tests have small inputs, which would otherwise never reach the compiled code."""
    with nr.set_options(compile="always"):
        yield


@pytest.fixture
def start(tmp_path):
    """Start a script; a keyword sets an environment variable."""
    with contextlib.ExitStack() as stack:

        def start(code, prelude=PRELUDE, stderr=subprocess.PIPE, **variables):
            script = tmp_path / f"script{len(list(tmp_path.glob('script*')))}.py"
            script.write_text(prelude + textwrap.dedent(code))
            variables = {
                "PYTHONPATH": os.pathsep.join([str(PACKAGE.parent), str(ROOT)])
            } | variables
            process = subprocess.Popen(
                [sys.executable, "-u", script],
                stdout=subprocess.PIPE,
                stderr=stderr,
                text=True,
                env=os.environ | {name: str(value) for name, value in variables.items()},
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with no cache, as after installing."""
    site = tmp_path / "site"
    shutil.copytree(PACKAGE, site / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    return site
