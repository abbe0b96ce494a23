"""The tracker's data. It lives outside the site, where no URL leads to it."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from sqlite3 import Connection, Row
from typing import IO

from pspages import Request, abort

FOLDER = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "pspages-tracker")
SCHEMA = """
    create table if not exists users (name text primary key, salt blob, hash blob);
    create table if not exists issues (
        id integer primary key, title text, author text, is_open integer default 1
    );
    create table if not exists files (id integer primary key, issue integer, name text);
"""
POLL_SECONDS = 0.5


def connect() -> Connection:
    db = Connection(FOLDER / "tracker.sqlite")
    db.row_factory = Row
    return db


def database(req: Request) -> Iterator[None]:
    """Around a page: one transaction, which is committed unless the page fails."""
    with closing(connect()) as db, db:
        req.db = db
        yield


def issues(db: Connection, words: str = "") -> list[Row]:
    statement = "select * from issues where instr(lower(title), lower(?)) order by id desc"
    return db.execute(statement, [words]).fetchall()


def issue(db: Connection, number: str) -> Row:
    row: Row | None = db.execute("select * from issues where id = ?", [number]).fetchone()
    return row or abort(404)


def add_issue(db: Connection, title: str, author: str) -> int:
    statement = "insert into issues (title, author) values (?, ?) returning id"
    return int(db.execute(statement, (title, author)).fetchone()["id"])


def attach(db: Connection, issue: int, name: str, content: IO[bytes]) -> None:
    statement = "insert into files (issue, name) values (?, ?) returning id"
    # Stored by its number: the name is the visitor's choice.
    with open(path_of(db.execute(statement, (issue, name)).fetchone()), "wb") as stored:
        shutil.copyfileobj(content, stored)


def path_of(file: Row) -> Path:
    return FOLDER / f"file-{file['id']}"


def open_counts() -> Iterator[int]:
    """A stream outlasts its request's transaction, so it has a connection of its own."""
    with closing(connect()) as db:
        while True:
            yield db.execute("select count(*) from issues where is_open").fetchone()[0]
            time.sleep(POLL_SECONDS)


FOLDER.mkdir(parents=True, exist_ok=True)
with closing(connect()) as first:
    first.executescript(SCHEMA)
