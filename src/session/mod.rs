//! Session ids, locks and stores. Bytes in, bytes out: no HTTP and no Python.

mod error;
mod file_lock;
mod id;
mod locks;
mod queue;
mod range_lock;
mod redis;
mod redis_connection;
mod sessions;
mod sqlite;
mod store;

pub use error::{Error, Result};
pub use id::Id;
pub use locks::Locks;
pub use sessions::{Address, Lock, Sessions};
pub use store::{Record, Wait, now};
