//! `psp serve --dev`: follows the files, and reloads the browser.

pub mod live_site;
pub mod reload;
pub mod watcher;
