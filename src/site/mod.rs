//! A site: its settings, its pages and what each URL leads to, from a folder or a bundle.

pub mod bundle;
pub(crate) mod expiring;
pub(crate) mod files;
mod folders;
mod model;
mod origin;
mod pages;
pub mod private;
pub mod probe;
mod route;
pub mod routing;
mod rules;
pub mod settings;
mod stamp;
pub mod url;

pub use model::Site;
pub use origin::Origin;
pub use pages::{Page, PageError, PageSlot, PageSlots, PageText};
pub use route::{Published, Query, Requester, Route, Target};
pub use rules::{AROUND, COOKIE_NAME_OPTIONS, Direction, Phase, Rules};
pub use settings::Settings;
pub use stamp::Stamp;
