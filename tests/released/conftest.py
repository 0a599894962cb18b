import pytest

from tests.released.inputs import write_inputs
from tests.released.record import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """Runs a test against the folder of each recorded release."""
    return request.param


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """Makes a folder that holds the tiny inputs the current one."""
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
