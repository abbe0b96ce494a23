"""The tracker's data. It lives outside the site, where no URL leads to it."""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, Any

FOLDER = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "pspages-tracker")
SCHEMA = """
    create table if not exists users (name text primary key, salt blob, hash blob);
    create table if not exists issues (
        id integer primary key, title text, author text, is_open integer default 1
    );
    create table if not exists files (id integer primary key, issue integer, name text);
"""
POLL_SECONDS = 0.5


def connect() -> sqlite3.Connection:
    connection = sqlite3.connect(FOLDER / "tracker.sqlite")
    connection.row_factory = sqlite3.Row
    return connection


def query(statement: str, *values: object) -> list[Any]:
    """Each call has a connection of its own, so requests on different threads share none."""
    with closing(connect()) as connection, connection:
        return connection.execute(statement, values).fetchall()


def issues(words: str = "") -> list[Any]:
    return query("select * from issues where instr(lower(title), lower(?)) order by id desc", words)


def issue(number: str) -> Any:
    return next(iter(query("select * from issues where id = ?", number)), None)


def add_issue(title: str, author: str) -> int:
    statement = "insert into issues (title, author) values (?, ?) returning id"
    return int(query(statement, title, author)[0]["id"])


def attach(issue: int, name: str, content: IO[bytes]) -> None:
    [row] = query("insert into files (issue, name) values (?, ?) returning id", issue, name)
    # Stored by its number: the name is the visitor's choice.
    with open(path_of(row), "wb") as stored:
        shutil.copyfileobj(content, stored)


def path_of(file: Any) -> Path:
    return FOLDER / f"file-{file['id']}"


def open_counts() -> Iterator[int]:
    """Sent even when unchanged, since only a write shows that the listener has left."""
    while True:
        yield query("select count(*) from issues where is_open")[0][0]
        time.sleep(POLL_SECONDS)


FOLDER.mkdir(parents=True, exist_ok=True)
with closing(connect()) as first:
    first.executescript(SCHEMA)
