"""Works out which folder and which virtual host of the old server the site was."""

import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ..report import MigrationError, Report
from .syntax import Directive, walk


@dataclass(frozen=True)
class Layout:
    """A `PurePosixPath` is a path on the old server, which may be another machine."""

    old: Path
    home: PurePosixPath  # what the old server called `old`
    document_root: PurePosixPath  # `home`, or a folder in it
    url_prefix: str = ""  # where it served `document_root`

    @property
    def site_folder(self) -> Path:
        return self.old / self.document_root.relative_to(self.home)

    def on_server(self, path: str | Path) -> PurePosixPath:
        written = PurePosixPath(os.path.normpath(path))
        real = Path(os.path.realpath(written))
        is_other_spelling = written.is_absolute() and not written.is_relative_to(self.home)
        if is_other_spelling and real.is_relative_to(self.old):
            return self.home / real.relative_to(self.old)
        return written

    def setting_for(self, path: PurePosixPath) -> str | None:
        """`path` as psp.toml names it, if it comes along with the site."""
        return os.path.relpath(path, self.document_root) if path.is_relative_to(self.home) else None

    def new_url(self, url: str) -> str | None:
        """None for a URL that was not the site's."""
        return (url.removeprefix(self.url_prefix) or "/") if covers(self.url_prefix, url) else None


def covers(prefix: str, url: str) -> bool:
    return f"{url}/".startswith(prefix.rstrip("/") + "/")


def choose_host(
    config: list[Directive], old: Path, report: Report
) -> tuple[list[Directive], Layout]:
    """The directives that applied to the site: the main server's, then its virtual host's."""
    hosts = [each for each in walk(config) if each.name == "<virtualhost"]
    main = _without_hosts(config)
    options = []
    candidates: list[Directive | None] = [*hosts] or [None]
    for host in candidates:
        own = host.children if host else []
        fit, layout = _layout(main + own, old)
        python = sum(each.name.startswith("python") for each in walk(own))
        options.append(((fit, python, len(list(walk(own)))), host, layout))
    (fit, python, _), host, layout = max(options, key=lambda option: option[0])
    rivals = {other.home for rank, _, other in options if bool(rank[1]) == bool(python)}
    if not fit and len(rivals) > 1:
        raise MigrationError(
            f"{hosts[0].path}:{hosts[0].line}: cannot tell which virtual host served {old}; give "
            f"the folder the name it has on the server ({', '.join(sorted(map(str, rivals)))})"
        )
    for other in hosts:
        if other is not host:
            other.skip(report, "belongs to another virtual host")
    if not fit and layout.home != PurePosixPath(old):
        message = (
            f"{old.name} is taken to be the server's {layout.home}; if it is not, rules are lost"
        )
        report.add("review", config[0].path, 0, message)
    if layout.url_prefix:
        message = f"the site was at {layout.url_prefix}/ and is now at /; check its absolute links"
        report.add("review", config[0].path, 0, message)
    return main + (host.children if host else []), layout


def _without_hosts(directives: list[Directive]) -> list[Directive]:
    return [
        Directive(each.spelling, each.args, each.path, each.line, _without_hosts(each.children))
        for each in directives
        if each.name != "<virtualhost"
    ]


def _layout(directives: list[Directive], old: Path) -> tuple[int, Layout]:
    """Comes with how sure it is: 2 by the path, 1 by the folder's name, 0 for want of better."""
    every = list(walk(directives))
    roots = [_folder(each.args[0]) for each in every if each.name == "documentroot" and each.args]
    mounts = [(root, "") for root in roots[-1:]]
    mounts += [
        (_folder(each.args[1]), each.args[0].rstrip("/"))
        for each in every
        if each.name == "alias" and len(each.args) == 2
    ]
    sections = [each for each in every if each.name == "<directory" and len(each.args) == 1]
    with_python = [
        _folder(section.args[0])
        for section in sections
        if any(each.name.startswith("python") for each in walk(section.children))
    ]
    folders = [folder for folder, _ in mounts] + with_python
    folders += [_folder(section.args[0]) for section in sections]

    def at(home: PurePosixPath, root: PurePosixPath) -> Layout:
        urls = (
            str(PurePosixPath(url or "/") / root.relative_to(folder)).rstrip("/")
            for folder, url in mounts
            if root.is_relative_to(folder)
        )
        return Layout(old, home, root, next(urls, ""))

    for fit in (2, 1):
        for folder in folders:
            for home in [folder, *folder.parents]:
                is_same = Path(os.path.realpath(home)) == old if fit == 2 else home.name == old.name
                if is_same and (old / folder.relative_to(home)).is_dir():
                    return fit, at(home, folder if folder in roots[-1:] else home)
    if any(old.is_relative_to(folder) for folder, _ in mounts):
        return 2, at(PurePosixPath(old), PurePosixPath(old))
    named = [folder for folder in folders if folder.name]
    home = next(iter(roots[-1:] or sorted(with_python) or sorted(named)), PurePosixPath(old))
    return 0, at(home, home)


def _folder(text: str) -> PurePosixPath:
    return PurePosixPath(os.path.normpath(text))
