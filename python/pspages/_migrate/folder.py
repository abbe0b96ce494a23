"""Lists the old site, and writes the new one."""

import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from .report import MigrationError, Report


@dataclass
class Listing:
    root: Path
    folders: list[Path] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    links: list[Path] = field(default_factory=list)
    # Those that only the copy has, each with its target.
    new_links: dict[Path, Path] = field(default_factory=dict)


def list_folder(root: Path, report: Report) -> Listing:
    listing = Listing(root)

    def fail(error: OSError) -> None:
        report.add("error", Path(error.filename), 0, f"cannot be read: {error.strerror}")

    for parent, folders, files in os.walk(root, onerror=fail):
        folders.sort()
        for path in (Path(parent, name) for name in folders + sorted(files)):
            if path.is_symlink():
                listing.links.append(path)
                if not Path(os.path.realpath(path)).is_relative_to(root):
                    report.add(
                        "review", path, 0, "links to outside the site, which is not converted"
                    )
            elif path.is_dir():
                listing.folders.append(path)
            elif not path.is_file():
                report.add("review", path, 0, "is no regular file, and is not copied")
            elif path.suffix not in (".pyc", ".pyo") or path.parent.name == "__pycache__":
                listing.files.append(path)
            elif not path.with_suffix(".py").exists():
                report.add("review", path, 0, "is compiled and has no source to convert")
                listing.files.append(path)
    return listing


def check_destination(old: Path, new: Path) -> None:
    if new.is_relative_to(old):
        raise MigrationError(
            f"{new} is inside {old}, which is never changed; choose another folder"
        )
    if new.exists() and (not new.is_dir() or any(new.iterdir())):
        raise MigrationError(f"{new} already exists; name a new or an empty folder")


def write_copy(listing: Listing, new: Path, contents: dict[Path, bytes], report: Report) -> None:
    """`new` appears whole or not at all."""
    new.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{new.name}-", dir=new.parent) as scratch:
        stage = Path(scratch, "site")

        def copy_of(path: Path) -> Path:
            return stage / path.relative_to(listing.root)

        copy_structure(listing, stage)
        for file in listing.files:
            if file in contents:
                continue
            if os.access(file, os.R_OK):
                shutil.copy2(file, copy_of(file))
            else:
                report.add("error", file, 0, "cannot be read: Permission denied")
        for file, content in contents.items():
            # Never through a link, which might lead out of the copy.
            copy_of(file).unlink(missing_ok=True)
            copy_of(file).write_bytes(content)
            if file.exists():
                shutil.copymode(file, copy_of(file))
        if new.exists():
            # It may be a mount point, or someone's working directory.
            for entry in list(stage.iterdir()):
                shutil.move(entry, new)
        else:
            stage.rename(new)


def copy_structure(listing: Listing, copy: Path) -> None:
    """The folders and the links, without any file."""
    root = listing.root
    for folder in [root, *listing.folders]:
        made = copy / folder.relative_to(root)
        made.mkdir()
        # The owner has work to do in the copy, even if the original is read-only.
        made.chmod(folder.stat().st_mode | 0o700)
    for link in listing.links:
        (copy / link.relative_to(root)).symlink_to(_link_target(link, root))
    for link, target in listing.new_links.items():
        made = copy / link.relative_to(root)
        made.parent.mkdir(parents=True, exist_ok=True)
        made.symlink_to(os.path.relpath(target, link.parent))


def _link_target(link: Path, root: Path) -> str:
    """A link within the site leads into the copy; any other leads where it did."""
    target = Path(os.path.realpath(link))
    return os.path.relpath(target, link.parent) if target.is_relative_to(root) else str(target)
