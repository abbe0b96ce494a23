"""Where the site stood on the old server, and at which URL."""

import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath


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
        return found or ("." if folder.name == self.old.name else None)

    def new_url(self, url: str) -> str | None:
        """None for a URL that was not the site's."""
        return (url.removeprefix(self.url_prefix) or "/") if covers(self.url_prefix, url) else None


def covers(prefix: str, url: str) -> bool:
    return f"{url}/".startswith(prefix.rstrip("/") + "/")
