//! psp.toml. docs/settings.md describes each key.

mod load;
mod schema;
mod values;

pub use load::{FILE_NAME, Override, load, overridden};
pub use schema::{AccessLog, Imports, Isolation, Limits, Location, Server, Settings};
pub use values::{
    Bytes, EncodingName, Endpoint, Names, Network, Pattern, Seconds, Status, WebOrigin,
};
