"""A real PgBouncer and a real nginx, started on loopback."""

import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from sqlalchemy import make_url

from tests.servers import free_port
from tests.support import ROOT


@contextmanager
def running(program, port, files, *arguments):
    """`files` are written to a new folder, which FOLDER in them stands for."""
    found = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if found is None:
        pytest.skip(f"{program} is not installed")
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        for name, text in files.items():
            Path(folder, name).write_text(text.replace("FOLDER", folder))
        command = [found, *(each.replace("FOLDER", folder) for each in arguments)]
        # PgBouncer refuses to run as root.
        with subprocess.Popen(command, user="nobody" if os.geteuid() == 0 else None) as process:
            try:
                while not listens(port):
                    assert process.poll() is None, f"{program} did not start"
                    time.sleep(0.05)
                yield
            finally:
                process.terminate()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def pgbouncer(database_url):
    """In transaction mode, handing its few backends round."""
    url, port = make_url(database_url), free_port()
    settings = (
        f"[databases]\n* = host=127.0.0.1 port={url.port} user={url.username}\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
    )
    with running("pgbouncer", port, {"bouncer.ini": settings}, "-q", "FOLDER/bouncer.ini"):
        yield url.set(port=port).render_as_string()


@contextmanager
def nginx(service_address):
    """With the manual's own example. Yields the address, prefix included."""
    example = re.search(
        "```nginx\n(.*?)```", (ROOT / "docs/production.md").read_text("utf-8"), re.S
    )
    location, port = example[1].replace("http://127.0.0.1:8000", service_address), free_port()
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    settings = (
        "daemon off; pid FOLDER/pid; events {} http { access_log off; "
        + "".join(f"{kind}_temp_path FOLDER/{kind}; " for kind in kinds)
        + f"server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    with running(
        "nginx", port, {"nginx.conf": settings}, "-e", "stderr", "-c", "FOLDER/nginx.conf"
    ):
        yield f"http://127.0.0.1:{port}/deconfound"
