"""The data of the served pages, which every server gets in the same way."""

import sqlite3
import threading

MEMBERS = [{"id": n, "name": f"Member <{n}>", "role": "reads & writes"} for n in range(20)]
BOOKS = [(f"Volume {n * 7 % 12} & notes", f"Author {n}", 1990 + n) for n in range(12)]

_thread = threading.local()


def sorted_books() -> list[tuple[str, str, int]]:
    if not hasattr(_thread, "database"):
        _thread.database = sqlite3.connect(":memory:")
        _thread.database.execute("CREATE TABLE books (title, author, year)")
        _thread.database.executemany("INSERT INTO books VALUES (?, ?, ?)", BOOKS)
    return sorted(_thread.database.execute("SELECT title, author, year FROM books"))
