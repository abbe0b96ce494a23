//! From a URL to the file that answers it and the guards that hold for it.

mod closed_folders;
pub mod locations;
pub mod parameters;
pub mod published;
pub mod router;
mod spellings;
