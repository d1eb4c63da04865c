"""A PostgreSQL cluster of our own. As a program, it runs a command with TEST_POSTGRES_URL set to one."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Self

from .process import reserve_port


class Postgres:
    """With `identity`, a certificate and its key, it accepts TLS connections only."""

    def __init__(self, identity: tuple[Path, Path] | None = None) -> None:
        self.identity = identity
        # PostgreSQL refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None

    def __enter__(self) -> Self:
        self.holder, self.folder = reserve_port(), Path(tempfile.mkdtemp(prefix="tim-proxy-postgres-"))
        self.port: int = self.holder.getsockname()[1]
        self._own(self.folder)
        self._run("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--no-locale", ".")
        settings = [f"port={self.port}", "listen_addresses='127.0.0.1'", f"unix_socket_directories='{self.folder}'"]
        if self.identity:
            for source, name in zip(self.identity, ["server.crt", "server.key"], strict=True):
                self._own(shutil.copy(source, self.folder / name))
            (self.folder / "pg_hba.conf").write_text("local all all trust\nhostssl all all 127.0.0.1/32 trust\n")
            settings.append("ssl=on")
        (self.folder / "postgresql.auto.conf").write_text("\n".join(settings) + "\n")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        if (self.folder / "postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self.folder)
        self.holder.close()

    def start(self) -> None:
        self._run("pg_ctl", "start", "--wait", "--pgdata=.", "--log=server.log")

    def crash(self) -> None:
        self._run("pg_ctl", "stop", "--wait", "--pgdata=.", "--mode=immediate")

    def sql(self, statement: str, database: str = "postgres") -> str:
        server = [f"--host={self.folder}", f"--port={self.port}", "--username=postgres"]
        return self._run("psql", *server, "-XAtc", statement, database)

    def url(self, database: str = "postgres") -> str:
        return (
            f"postgres://postgres@127.0.0.1:{self.port}/{database}?sslmode={'require' if self.identity else 'disable'}"
        )

    def new_database(self) -> str:
        name = "test_" + secrets.token_hex(4)
        self.sql(f"CREATE DATABASE {name}")
        return name

    def _own(self, path: str | Path) -> None:
        if self.user:
            shutil.chown(path, self.user)

    def _run(self, *line: str) -> str:
        return subprocess.run(
            line, cwd=self.folder, user=self.user, check=True, stdout=subprocess.PIPE, text=True
        ).stdout


if __name__ == "__main__":
    with Postgres() as postgres:
        sys.exit(subprocess.call(sys.argv[1:], env=os.environ | {"TEST_POSTGRES_URL": postgres.url()}))
