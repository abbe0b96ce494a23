"""Writes the tables of docs/reference.md from the text that editors show."""

from pathlib import Path

from pspages._tools import about, members

FILE = Path(__file__).parents[1] / "docs/reference.md"
FIRST_HEADING = "\n## "


def table(owner: str, lines: dict[str, str]) -> str:
    rows = (f"| `{members.signature(owner, name)}` | {text} |\n" for name, text in lines.items())
    return f"| | |\n| --- | --- |\n{''.join(rows)}"


def text() -> str:
    """The file's own introduction, and then the tables."""
    parts = [FILE.read_text().partition(FIRST_HEADING)[0]]
    for owner, lines in about.MEMBERS.items():
        parts.append(f"## {owner}\n\n{about.NAMES[owner]}\n\n{table(owner, lines)}")
    parts.append("## For code from mod_python\n\n[Its API](mod_python.md) says what differs.\n")
    parts += [table(owner, lines) for owner, lines in about.OLD_MEMBERS.items()]
    return "\n".join(parts)


if __name__ == "__main__":
    FILE.write_text(text())
