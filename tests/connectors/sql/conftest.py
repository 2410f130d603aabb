import pytest

from tests.connectors.sql.databases import Database


@pytest.fixture
def lite(tmp_path):
    return Database(f"sqlite:///{tmp_path}/out.db")


@pytest.fixture(scope="module")
def shared_server(postgres):
    return Database(postgres.new_database())


@pytest.fixture
def server(shared_server):
    """Emptying a database is far quicker than making one."""
    shared_server.query(
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT ALL ON SCHEMA public TO public"
    )
    return shared_server


@pytest.fixture(params=["lite", "server"])
def database(request):
    return request.getfixturevalue(request.param)
