"""The data of the training pages."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple


class Stop(NamedTuple):
    town: str
    platform: int


class Train:
    def __init__(self, number: int) -> None:
        self.number = number
        self.name = ("Coast & Valley", "Night mail", "Zürich–Wien <express>")[number % 3]
        self.last_stop = Stop(f"Junction {number}", number % 9)
        self.leaves = datetime(2026, 3, 1, 6) + timedelta(minutes=17 * number)
        self.delay = number % 4
        self.notes = ["dining car", "bikes & prams", "quiet"][: number % 4]

    def code(self) -> str:
        return f"R{self.number:03}"


TRAINS = [Train(number) for number in range(14)]
FARES = [
    {
        "zone": zone,
        "label": f"Zone {zone}, single or return",
        "price": Decimal(zone * 85) / 100,
        "distance": zone * 7.5,
        "since": date(2026, 1, zone),
        "remark": None if zone % 2 else "Not on 'special' days, nor with a railcard. " * 2,
    }
    for zone in range(1, 13)
]
KINDS = ("", " aisle", " <free>", " window seat", " table & socket, facing forward")
SEATS = [[f"{row}B{kind}" for kind in KINDS] for row in range(6)]
COUNTS = [[hour * 5**power for power in range(8)] for hour in range(4)]
