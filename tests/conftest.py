from contextlib import closing

import pytest
from hypothesis import settings

from service.storage import schema
from service.storage.database import Database
from tests.servers import DATABASES, scratch_database
from tests.support import serving

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

KINDS = [pytest.param(k, marks=() if k == "sqlite" else pytest.mark.slow) for k in DATABASES]


@pytest.fixture(scope="session", params=KINDS)
def api(request):
    """One server over real HTTP for most tests, which keep to studies of their own."""
    with scratch_database(request.param) as url, serving(url) as client:
        yield client


@pytest.fixture(scope="session")
def stateless():
    """For routes that store nothing."""
    with scratch_database("sqlite") as url, serving(url) as client:
        yield client


@pytest.fixture(params=KINDS)
def database_url(request):
    with scratch_database(request.param) as url:
        yield url


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        schema.upgrade(opened)
        yield opened


@pytest.fixture
def fresh(database_url):
    """A server of its own, on the same database as the `database` fixture."""
    with serving(database_url) as client:
        yield client
