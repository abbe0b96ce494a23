"""What a comparison has found, and its report."""

from collections import defaultdict
from collections.abc import Iterator

from pspages._tools.terminal import counted, show_progress

from .differences import Difference
from .targets import Target

_PLACES_SHOWN = 10

Places = list[tuple[Target, str]]


class Findings:
    def __init__(self, noun: str, limit: int) -> None:
        self._noun, self._limit = noun, limit
        self._is_cut_short = False
        self.compared = 0
        self.differences: dict[str, Places] = defaultdict(list)
        self.failing: list[Target] = []
        self.harmful: list[Target] = []
        self.unsent: Places = []
        self.unfaithful: Places = []

    def admits_another(self) -> bool:
        self._is_cut_short = self.compared == self._limit
        return not self._is_cut_short

    def count(self, target: Target, found: Difference | None) -> None:
        if found:
            self.differences[found.cause].append((target, found.detail))
        self.compared += 1
        show_progress(f"{counted(self.compared, self._noun)} compared")

    def report(self) -> Iterator[str]:
        for cause in sorted(
            self.differences, key=lambda cause: ("closed" not in cause, "status" not in cause)
        ):
            yield from self._group(cause, self.differences[cause])
        yield from self._group("not sent, so try these by hand", self.unsent)
        yield from self._group("not as in the visit, so try these by hand", self.unfaithful)
        if self.failing:
            yield f"Both servers fail on {self._some(self.failing, '')}."
        if self.harmful:
            yield f"Skipped {self._some(self.harmful, ' that may log out or delete')}."
        if self._is_cut_short:
            yield "Stopped at --limit; there are more."
        differing = sum(map(len, self.differences.values()))
        by_hand = len(self.unsent) + len(self.unfaithful)
        rest = f", {by_hand:,} to try by hand" if by_hand else ""
        yield f"{counted(self.compared, self._noun)} compared, {differing} different{rest}."

    def _group(self, heading: str, places: Places) -> Iterator[str]:
        if not places:
            return
        yield f"{heading} ({counted(len(places), self._noun)})"
        for target, detail in places[:_PLACES_SHOWN]:
            yield f"  {target}: {detail}" if detail else f"  {target}"
        if len(places) > _PLACES_SHOWN:
            yield f"  and {len(places) - _PLACES_SHOWN} more"
        yield ""

    def _some(self, targets: list[Target], kind: str) -> str:
        first = ", ".join(map(str, targets[:3]))
        return f"{counted(len(targets), self._noun)}{kind}, such as {first}"
