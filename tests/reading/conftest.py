import tarfile

import pytest


@pytest.fixture(params=["scanner", "libxml2"])
def each_reader(request, monkeypatch):
    monkeypatch.setenv("REACTAG_READER", request.param)
    return request.param


@pytest.fixture(scope="session")
def suite(shared, tmp_path_factory):
    """The folder of the W3C conformance suite."""
    folder = tmp_path_factory.mktemp("w3c")
    with tarfile.open(shared / "corpus/xmlconf.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "xmlconf"
