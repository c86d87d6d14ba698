"""The service as it is really run: behind a pooler or a proxy, on a database that is unwell."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from service.access import keys
from service.errors import SetupError
from service.storage import schema
from service.storage.database import Database
from tests.proxies import nginx, pgbouncer
from tests.servers import POSTGRES_URL, OwnPostgres, Server
from tests.support import COUNTS, Study, ok, refused, serving

pytestmark = pytest.mark.slow


@pytest.fixture
def postgres():
    if not POSTGRES_URL:
        pytest.skip("no PostgreSQL test URL is set")
    with OwnPostgres() as own:
        yield own


def test_behind_pgbouncer_in_transaction_mode(postgres):
    with pgbouncer(postgres.url) as url, serving(url) as api, ThreadPoolExecutor(8) as pool:
        study = Study.with_roster(api, per_group=30)
        waves = [ok(answer, 201) for answer in pool.map(study.wave, [2] * 40)]
        results = [{"sample_id": wave["samples"][0], "z": "absent"} for wave in waves]
        assert {answer.status_code for answer in pool.map(study.send, results)} == {200}
        assert {found["tests"]["spent"] for found in pool.map(study.get, [""] * 120)} == {40}


def test_a_standby_gives_503s_for_writes_until_it_is_promoted(postgres):
    with serving(postgres.url) as api:
        study = Study(api, counts=COUNTS)
        postgres.become_standby()
        for answer in (study.wave(5), api.get("/readyz"), study.roster("id,y,t\nA,0,0\nB,0,1")):
            assert "read-only" in refused(answer, 503)["detail"]
        assert study.get()["budget"] == 400
        postgres.promote()
        ok(api.get("/readyz"))
        ok(study.wave(5), 201)


def test_connections_made_while_read_only_do_not_outlast_it(postgres):
    setting = "ALTER DATABASE postgres SET default_transaction_read_only = "
    with serving(postgres.url) as api:
        study = Study(api, counts=COUNTS)
        others = "FROM pg_stat_activity WHERE usename = 'owner' AND pid <> pg_backend_pid()"
        postgres.execute(setting + "on", f"SELECT pg_terminate_backend(pid, 5000) {others}")
        refused(study.wave(5), 503)
        study.get()
        postgres.execute("SET default_transaction_read_only = off", setting + "off")
        ok(api.get("/readyz"))
        ok(study.wave(5), 201)


def test_a_frozen_database_gives_503s_until_it_thaws(postgres):
    with serving(postgres.url) as api:
        study = Study(api, counts=COUNTS)
        with postgres.frozen():
            refused(api.get("/readyz"), 503)
            refused(study.wave(5), 503)
        ok(api.get("/readyz"))
        assert ok(study.wave(5), 201)["number"] == 1


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_that_is_not_utf8_is_refused(postgres, encoding):
    postgres.execute(f"CREATE DATABASE old ENCODING {encoding} LOCALE 'C' TEMPLATE template0")
    with (
        closing(Database(postgres.url.removesuffix("postgres") + "old")) as database,
        pytest.raises(SetupError, match=f"{encoding}.*createdb"),
    ):
        schema.upgrade(database)


def test_behind_nginx_under_a_prefix(tmp_path):
    url = f"sqlite:///{tmp_path}/proxied.db"
    with (
        Server(url, "--root-path", "/deconfound") as server,
        closing(Database(url)) as database,
        nginx(server.address) as address,
        httpx.Client(base_url=address, timeout=60, trust_env=False, follow_redirects=True) as api,
    ):
        api.headers["Authorization"] = f"Bearer {(key := keys.create(database, 'a', 'admin'))}"
        study = Study(api)
        ok(
            study.roster(
                "id,y,t,note\n" + "".join(f"{n},0,{n % 2},{'x' * 999}\n" for n in range(2000))
            )
        )
        assert ok(api.get("/openapi.json"))["servers"] == [{"url": "/deconfound"}]
        del api.headers["Authorization"]
        back = re.search('name="back" value="(.*?)"', api.get(f"/studies/{study.id}").text)[1]
        page = api.post("/sign-in", data={"key": key, "back": back})
        assert (page.status_code, str(page.url)) == (200, f"{address}/studies/{study.id}")
        for text in (page.text, api.get("/").text, api.get("/docs").text):
            for link in re.findall(r"""(?:href=|src=|url: )["'](/[^"'#]*)""", text):
                assert link.startswith("/deconfound/")
                assert api.get(link.removeprefix("/deconfound")).status_code == 200


@pytest.mark.parametrize(("proxy", "scheme"), [("127.0.0.0/8", "https"), ("192.0.2.1", "http")])
def test_only_a_trusted_proxy_keeps_https_in_redirects(tmp_path, proxy, scheme):
    options = "--root-path", "/d", "--trusted-proxy", proxy
    with Server(f"sqlite:///{tmp_path}/a.db", *options) as server, server.client() as api:
        moved = api.get("/v1/studies/", headers={"X-Forwarded-Proto": "https"})
    assert moved.headers["location"] == f"{server.address}/d/v1/studies".replace("http", scheme)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_sigterm_leaves_no_folder_behind(tmp_path, workers):
    (folder := tmp_path / "temporary").mkdir()
    settings = {"TMPDIR": str(folder), "DECONFOUND_DATABASE_URL": f"sqlite:///{tmp_path}/a.db"}
    with Server("", "--workers", workers, env=os.environ | settings) as server:
        server.process.terminate()
        server.process.wait(60)
    assert list(folder.iterdir()) == []
