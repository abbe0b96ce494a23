//! How a session store fails.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the session is still locked by another request")]
    Busy,
    #[error("too many requests are waiting for a session or for its store")]
    Crowded,
    #[error("the session's lock was lost, so it is not saved")]
    LockLost,
    #[error("the session store failed: {0}")]
    Store(String),
}

pub type Result<T> = std::result::Result<T, Error>;
