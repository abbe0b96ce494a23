//! Tells when a site's files change.

use std::path::Path;
use std::time::Duration;

use notify::event::{EventKind, MetadataKind, ModifyKind};
use notify::{Config, Event, PollWatcher, RecursiveMode, Watcher};

use crate::site::files::{has_extension, is_dotfile};
use crate::site::private;
use crate::site::{Site, settings};

const POLL_INTERVAL: Duration = Duration::from_millis(75);
const ASSETS: &[&str] = &[
    "html", "htm", "css", "js", "mjs", "svg", "png", "jpg", "jpeg", "gif", "webp", "avif", "ico",
    "woff", "woff2",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// Something that pages are made from.
    Source,
    /// Something that a browser loads after a page.
    Asset,
}

/// Calls `changed` for each path that changes, until the result is dropped.
pub fn watch(
    site: &Site,
    poll: bool,
    changed: impl Fn(&Path) + Send + 'static,
) -> notify::Result<Box<dyn Watcher + Send>> {
    let handler = move |event: notify::Result<Event>| {
        let Ok(event) = event else { return };
        if !matches!(
            event.kind,
            EventKind::Access(_)
                | EventKind::Modify(ModifyKind::Metadata(MetadataKind::AccessTime))
        ) {
            event.paths.iter().for_each(|path| changed(path));
        }
    };
    let mut watcher: Box<dyn Watcher + Send> = if poll {
        // Contents too, since a mount's times are as doubtful as its events.
        let config =
            Config::default().with_poll_interval(POLL_INTERVAL).with_compare_contents(true);
        Box::new(PollWatcher::new(handler, config)?)
    } else {
        Box::new(notify::recommended_watcher(handler)?)
    };
    for folder in std::iter::once(site.root().to_owned()).chain(site.outside_folders()?) {
        watcher.watch(&folder, RecursiveMode::Recursive)?;
    }
    Ok(watcher)
}

/// Takes note of a change. Data files count for nothing, or a page that writes one would
/// reload for ever.
pub fn note_change(site: &Site, path: &Path) -> Option<Change> {
    let is_code = site.is_page(path)
        || has_extension(path, &private::TEMPLATE_EXTENSIONS)
        || has_extension(path, &["py"]);
    let below = path.strip_prefix(site.root()).unwrap_or(Path::new(""));
    if site.forget_pages_of(path) {
        Some(Change::Source)
    } else if below.iter().any(|name| is_dotfile(&name.to_string_lossy())) {
        None
    } else if is_code || path.ends_with(settings::FILE_NAME) {
        Some(Change::Source)
    } else {
        // Files in a new folder may be there before the folder is watched.
        let is_new_folder = path.metadata().is_ok_and(|folder| {
            folder.is_dir()
                && folder.created().is_ok_and(|at| at.elapsed().is_ok_and(|age| age.as_secs() < 1))
        });
        (is_new_folder || has_extension(path, ASSETS)).then_some(Change::Asset)
    }
}
