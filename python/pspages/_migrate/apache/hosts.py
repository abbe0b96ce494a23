"""Works out which virtual host and which folder of the old server the site was."""

import contextlib
import os
from dataclasses import replace
from enum import IntEnum
from pathlib import Path, PurePosixPath

from ..report import MigrationError, Report
from .access import forbids, restricts
from .layout import Layout
from .patterns import Unsupported
from .site_wide import listed_folders
from .syntax import Directive, walk

_ASK = "pass --server-path with the path that this folder had on the server"
_MAX_DEPTH = 4


class Fit(IntEnum):
    GUESS = 0
    NAME = 1
    PATH = 2


def choose_host(
    config: list[Directive], old: Path, folders: list[Path], server_path: str | None, report: Report
) -> tuple[list[Directive], Layout]:
    """The directives that applied to the site: the main server's, then its virtual host's."""
    hosts = [each for each in walk(config) if each.name == "<virtualhost"]
    main = _without_hosts(config)
    options = []
    for own in [host.children for host in hosts] or [[]]:
        server = _Server(main + own, old)
        fit, layout = server.at_path(_folder(server_path)) if server_path else server.find(folders)
        python = sum(each.name.startswith("python") for each in walk(own))
        options.append(((fit, python, len(list(walk(own)))), server, layout))
    (fit, python, _), server, layout = max(options, key=lambda option: option[0])
    if server_path and not fit:
        named = ", ".join(sorted({str(each) for _, one, _ in options for each in one.site_folders}))
        raise MigrationError(
            f"--server-path {server_path} has nothing to do with the folders that "
            f"{config[0].path} serves ({named})"
        )
    rivals = {other.home for rank, _, other in options if bool(rank[1]) == bool(python)}
    if not fit and len(rivals) > 1:
        named = ", ".join(sorted(map(str, rivals)))
        raise MigrationError(
            f"{hosts[0].path}:{hosts[0].line}: cannot tell which virtual host served {old} "
            f"({named}); {_ASK}"
        )
    if not fit and server.site_folders:
        guess = f"{old.name} is taken to be the server's {layout.home}"
        if rule := server.rule_for_a_place():
            raise MigrationError(
                f"{rule.path}:{rule.line}: this restricts access, and nothing says where {old} "
                f"stood (perhaps {layout.home}), so it might guard the wrong folder; {_ASK}"
            )
        report.add("review", config[0].path, 0, f"{guess}; if it is not, {_ASK}")
    return server.directives, layout


def _without_hosts(directives: list[Directive]) -> list[Directive]:
    return [
        replace(each, children=_without_hosts(each.children))
        for each in directives
        if each.name != "<virtualhost"
    ]


def _for_every_url(directives: list[Directive]) -> list[Directive]:
    found = []
    for each in directives:
        is_whole = each.name == "<ifmodule" or (each.name == "<location" and each.args == ["/"])
        found += _for_every_url(each.children) if is_whole else [each]
    return found


def _runs_python(directives: list[Directive]) -> bool:
    return any(each.name == "pythonhandler" for each in directives)


def _folder(text: str) -> PurePosixPath:
    return PurePosixPath(os.path.normpath(text))


class _Server:
    """The folders that one host's configuration speaks of."""

    def __init__(self, directives: list[Directive], old: Path) -> None:
        self.directives, self._old = directives, old
        every = list(walk(directives))
        roots = [each.args[0] for each in every if each.name == "documentroot" and each.args]
        self._roots = [_folder(root) for root in roots[-1:]]
        self._mounts = [(root, "") for root in self._roots] + [
            (_folder(each.args[1]), each.args[0].rstrip("/"))
            for each in every
            if each.name == "alias" and len(each.args) == 2
        ]
        sections = [each for each in every if each.name == "<directory" and len(each.args) == 1]
        sections = [each for each in sections if _folder(each.args[0]).name]
        self._with_python = [
            _folder(section.args[0])
            for section in sections
            if any(each.name.startswith("python") for each in walk(section.children))
        ]
        self._with_python += [
            folder
            for section in every
            if section.name == "<location" and _runs_python(list(walk(section.children)))
            for folder, url in self._mounts
            if url and section.args in ([url], [f"{url}/"])
        ]
        self._everywhere = _for_every_url(directives)
        self.site_folders = [folder for folder, _ in self._mounts] + self._with_python
        self.site_folders += [_folder(section.args[0]) for section in sections]

    def at_path(self, home: PurePosixPath) -> tuple[Fit, Layout]:
        is_related = not self.site_folders or any(
            folder.is_relative_to(home) or (home.is_relative_to(folder) and folder in self._tops())
            for folder in self.site_folders
        )
        return Fit.PATH if is_related else Fit.GUESS, self._layout(self._old, home)

    def find(self, folders: list[Path]) -> tuple[Fit, Layout]:
        """`folders` are those in the old site."""
        old = self._old
        homes = [
            home
            for folder in self.site_folders
            for home in [folder, *folder.parents]
            if (old / folder.relative_to(home)).is_dir()
        ]
        for home in homes:
            if Path(os.path.realpath(home)) == old:
                return Fit.PATH, self._layout(old, home)
        if any(old.is_relative_to(folder) for folder, _ in self._mounts):
            return Fit.PATH, self._layout(old, PurePosixPath(old))
        named = [self._layout(old, home) for home in homes if home.name == old.name][:1]
        named += [
            self._around(folder, top)
            for top in self._tops()
            for folder in folders
            if folder.name == top.name and self._may_be_root(folder)
        ]
        if len({layout.site_folder for layout in named}) == 1 and self._fits(named[0]):
            return Fit.NAME, named[0]
        tops = self._tops()
        if not _runs_python(self._everywhere):
            tops.sort(
                key=lambda top: not any(each.is_relative_to(top) for each in self._with_python)
            )
        home = next(iter(tops or sorted(self.site_folders)), PurePosixPath(old))
        return Fit.GUESS, named[0] if named else self._layout(old, self._python_folder_in(home))

    def _python_folder_in(self, home: PurePosixPath) -> PurePosixPath:
        """The folder below `home` that ran all Python, if the old site has no such subfolder."""
        inside = sorted(each for each in self._with_python if each.is_relative_to(home))
        is_only_one = inside and all(each.is_relative_to(inside[0]) for each in inside)
        if _runs_python(self._everywhere) or not is_only_one:
            return home
        return home if (self._old / inside[0].relative_to(home)).is_dir() else inside[0]

    def _fits(self, layout: Layout) -> bool:
        """False if a configured folder is missing there, and is found by another reading."""
        root = layout.document_root
        below = [each.relative_to(root) for each in self.site_folders if root in each.parents]
        return all(
            (layout.site_folder / each).exists() or not (self._old / each).exists()
            for each in below
        )

    def rule_for_a_place(self) -> Directive | None:
        """One that would guard the wrong files if the site were somewhere else."""
        for each in walk(self.directives):
            if each.name in ("<directory", "<location") and len(each.args) == 1:
                place = _folder(each.args[0])
                is_placed = bool(place.name) and (
                    each.name == "<location"
                    or any(place.is_relative_to(folder) for folder in self._tops() or [place])
                    or "*" in str(place)
                )
            else:
                is_placed = each.name.startswith(("<directory", "<location"))
            if forbids(each) or (is_placed and restricts(list(walk(each.children)))):
                return each
        return None

    def _tops(self) -> list[PurePosixPath]:
        """The folders that may be a site's root."""
        tops = list(self._roots)
        for folder in sorted(self._with_python):
            if not any(folder.is_relative_to(top) for top in tops):
                around = (mount for mount, _ in self._mounts if folder.is_relative_to(mount))
                tops.append(next(around, folder))
        return tops or self._handler_folders() or [folder for folder, _ in self._mounts]

    def _has_own_handler(self) -> bool:
        """Whether the site's code answered every URL, so that an alias is only a part of it."""
        return any(
            each.name == "sethandler" and each.words in (["mod_python"], ["python-program"])
            for each in self._everywhere
        ) and any(
            each.name == "pythonhandler" and not "".join(each.args).startswith("mod_python.")
            for each in self._everywhere
        )

    def _handler_folders(self) -> list[PurePosixPath]:
        """Where the modules of such a handler were."""
        folders = []
        for each in self._everywhere if self._has_own_handler() else []:
            if each.name == "pythonpath":
                with contextlib.suppress(Unsupported):
                    folders += [_folder(text) for text in listed_folders(" ".join(each.args))]
        return [folder for folder in folders if folder.is_absolute() and folder.name]

    def _may_be_root(self, folder: Path) -> bool:
        parts = folder.relative_to(self._old).parts
        return 0 < len(parts) <= _MAX_DEPTH and not any(part.startswith(".") for part in parts)

    def _around(self, folder: Path, top: PurePosixPath) -> Layout:
        """For a folder inside the old site that has the name of `top`."""
        local, home = folder, top
        while local != self._old and local.name == home.name and home.parent.name:
            local, home = local.parent, home.parent
        layout = self._layout(local, home, top)
        return replace(layout, is_home_a_guess=local.name != home.name)

    def _layout(
        self, local: Path, home: PurePosixPath, root: PurePosixPath | None = None
    ) -> Layout:
        is_served = any(home.is_relative_to(folder) for folder, _ in self._mounts)
        mounted = [top for top in self._tops() if any(top == folder for folder, _ in self._mounts)]
        if self._has_own_handler():
            mounted = [top for top in mounted if top in self._roots]
        inside = (
            top
            for top in (self._roots if is_served else mounted)
            if top.is_relative_to(home) and (local / top.relative_to(home)).is_dir()
        )
        root = root or next(inside, home)
        urls = [
            str(PurePosixPath(url or "/") / root.relative_to(folder)).rstrip("/")
            for folder, url in self._mounts
            if root.is_relative_to(folder)
        ]
        return Layout(
            local, home, root, urls[0] if urls else "", was_hidden=bool(self._roots) and not urls
        )
