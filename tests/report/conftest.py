import pytest

from tests.browser import CHROMIUM, chromium


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH; install it, or set CALLWEAVE_CHROMIUM")
    with chromium() as started:
        yield started
