//! `.pspz` bundles: a zip of a site's files and their code. docs/building.md has the format.

mod folder;
pub(crate) mod format;
mod unpack;

pub use format::{PageFacts, Precompiled, freeze};
pub use unpack::{Opened, open, without_temporary_folder};
