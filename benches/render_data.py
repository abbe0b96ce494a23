"""What the rendered pages are given."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import Any


@dataclass
class Product:
    id: int
    name: str
    description: str
    cents: int
    stock: int
    tags: list[str]


@dataclass
class User:
    name: str


@dataclass
class Address:
    city: str
    country: str


@dataclass
class Person:
    id: int
    name: str
    email: str
    address: Address
    is_admin: bool
    about: str

    def link(self) -> str:
        return f"?person={self.id}"


@dataclass
class Task:
    title: str
    link: str
    is_done: bool


def person(n: int) -> Person:
    about = f"Number {n:02} works in research & development, answers <most> letters, "
    about += "and is fond of tea & long walks."
    address = Address(f"Town {n % 7}", "Portugal")
    return Person(n, f"Person {n}", f"person{n}@example.org", address, n % 5 == 0, about)


def order(n: int) -> dict[str, object]:
    return {
        "id": 1000 + n,
        "customer": f"Customer {n} & partners",
        "total": Decimal(1999 + 137 * n) / 100,
        "weight": round(0.37 * n + 0.25, 2),
        "placed": date(2026, 1, 1) + timedelta(n),
        "shipped": None,
    }


def money(cents: int) -> str:
    return f"{cents // 100},{cents % 100:02} €"


# The engines spell escaped quotes and slashes differently, so the data has none.
DATA: dict[str, dict[str, Any]] = {
    "ints": {"rows": [list(range(row * 10, row * 10 + 10)) for row in range(1000)]},
    "strings": {"rows": [[f"<b>{row} & {n}" for n in range(10)] for row in range(1000)]},
    "shop": {
        "title": "Thés & cafés",
        "user": User("Zoë"),
        "menu": [(f"?rayon={n}&page=1", f"Rayon n° {n}") for n in range(8)],
        "money": money,
        "products": [
            Product(
                n,
                f"Thé vert n° {n}",
                "Récolté à la main, séché à moins de 80 °C & emballé le jour même.",
                350 + 37 * n,
                n % 5,
                ["bio", "vrac", "équitable"],
            )
            for n in range(50)
        ],
    },
    "objects": {"people": [person(n) for n in range(50)]},
    "rows": {"orders": [order(n) for n in range(100)]},
    "calls": {"links": [(n, f"Chapter {n}", f"?chapter={n}&page=1") for n in range(50)]},
    "line": {"name": "world"},
    "greeting": {"name": "world"},
    "notice": {"user": User("Ada"), "unread": 3},
    "item": {"task": Task("Buy tea & milk", "?task=7", True)},
    "cards": {"title": "People", "people": [person(n) for n in range(10)]},
}
