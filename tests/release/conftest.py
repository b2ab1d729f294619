import tarfile

import pytest


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Return a function that unpacks a recorded case into the working folder."""
    monkeypatch.chdir(tmp_path)

    def unpacked(archive):
        with tarfile.open(archive) as files:
            files.extractall(tmp_path, filter="data")
        return next(tmp_path.glob("scenarios*"))

    return unpacked
