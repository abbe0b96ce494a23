//! `.pspz` bundles: a zip of a site's files and their code. docs/building.md has the format.

mod format;
mod unpack;
mod write;

pub use format::{PageFacts, Precompiled, freeze};
pub use unpack::{Opened, open};
pub use write::write;
