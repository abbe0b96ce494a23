//! A site: its settings, its pages and what each URL leads to, from a folder or a bundle.

pub mod apache;
pub mod bundle;
pub mod checks;
mod expiring;
mod files;
mod locations;
mod model;
mod origin;
pub mod other_languages;
mod pages;
mod parameters;
pub mod private;
pub mod probe;
pub mod published;
mod route;
pub mod router;
mod rules;
pub mod settings;
mod spellings;
mod stamp;
pub mod survey;
mod undefined;
pub mod url;
pub mod watcher;

pub use model::Site;
pub use origin::Origin;
pub use pages::{Page, PageError, PageSlot, PageText};
pub use route::{Published, Query, Route, Target, Visitor};
pub use rules::{COOKIE_NAME_OPTIONS, Direction, Phase, Rules};
pub use settings::Settings;
pub use stamp::Stamp;
