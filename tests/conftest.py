import pytest

import nrstats_accessors as nr


@pytest.fixture(autouse=True, scope="session")
def _compiled_kernels():
    """Most tests have small inputs, which would otherwise never reach the compiled code."""
    with nr.set_options(compile="always"):
        yield
