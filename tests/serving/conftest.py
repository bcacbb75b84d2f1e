import pytest

from tests.support.service import client_of


@pytest.fixture(scope="session")
def client():
    with client_of() as started:
        assert started.get("/v1/model").status_code == 200
        yield started
