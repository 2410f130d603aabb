import pytest


@pytest.fixture(params=["native", "portable"])
def each_reader(request, monkeypatch):
    monkeypatch.setenv("REACTAG_READER", request.param)
    return request.param
