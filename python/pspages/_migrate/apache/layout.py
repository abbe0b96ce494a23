"""Where the site stood on the old server, and at which URL."""

import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

_SYSTEM_FOLDER = re.compile(r"(/usr(/local)?|/var)?/(etc|lib(64)?|log|cache)/")
_SITE_FOLDER = re.compile(r"/(var/www|srv|home|Users|opt|usr/local/(www|apache2?)|Library)/")


@dataclass(frozen=True)
class Layout:
    """A `PurePosixPath` is a path on the old server, which may be another machine."""

    old: Path
    home: PurePosixPath  # what the old server called `old`
    document_root: PurePosixPath  # `home`, or a folder in it
    url_prefix: str = ""  # where it served `document_root`
    is_home_a_guess: bool = False  # only `document_root` is known by its name
    was_hidden: bool = False  # neither DocumentRoot nor Alias led to `document_root`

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

    def folder_in_site(self, text: str) -> str | None:
        """A folder on the old server as psp.toml names it, if it has come along."""
        folder = self.on_server(text)
        setting = self.setting_for(folder) or self.guess(folder)
        return setting if setting and (self.site_folder / setting).is_dir() else None

    def guess(self, folder: PurePosixPath) -> str | None:
        """An .htaccess does not say where on the server it was."""
        if self.home != PurePosixPath(self.old) or Path(folder).is_dir():
            return None
        parts = [part for part in folder.parts if part not in ("/", "..")]
        tails = ["/".join(parts[start:]) for start in range(len(parts))]
        found = next((tail for tail in tails if (self.site_folder / tail).is_dir()), None)
        found = found or ("." if folder.name == self.old.name else None)
        # Settings and libraries were installed under the site's name, but apart from it.
        is_apart = _SYSTEM_FOLDER.match(str(folder)) is not None
        if found and (found != "." or not is_apart) and self._has_modules(found):
            return found
        return None

    def _has_modules(self, setting: str) -> bool:
        folder = self.site_folder / setting
        return any(folder.glob("*.py")) or any(folder.glob("*/__init__.py"))

    @property
    def known_home(self) -> PurePosixPath:
        return self.document_root if self.is_home_a_guess else self.home

    def home_in(self, text: str) -> PurePosixPath | None:
        """The old folder, if `text` is a path in it. Where that is unknown, what follows tells."""
        path = PurePosixPath(os.path.normpath(text))
        if path.is_relative_to(self.known_home):
            return self.known_home
        if self.home != PurePosixPath(self.old) or not _SITE_FOLDER.match(str(path)):
            return None
        for home in reversed([path, *path.parents][:-2]):
            rest = self.old / path.relative_to(home)
            # A file's name alone is too little, as a script may copy the file anywhere.
            is_deep = os.path.isdir(rest) or rest.parent != self.old
            if home.name == self.old.name or (home != path and is_deep and os.path.exists(rest)):
                return home
        return None

    def new_url(self, url: str) -> str | None:
        """None for a URL that was not the site's."""
        return (url.removeprefix(self.url_prefix) or "/") if covers(self.url_prefix, url) else None


def covers(prefix: str, url: str) -> bool:
    return f"{url}/".startswith(prefix.rstrip("/") + "/")
