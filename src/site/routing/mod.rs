//! From a URL to the file that answers it and the guards that hold for it.

pub mod locations;
pub mod parameters;
pub mod published;
pub mod router;
pub mod spellings;
