//! A request's sessions: found by their cookie, locked, read, saved and let go.

pub mod cookie;
mod life;
mod object;
mod open;
mod store;

pub use life::{OpenSession, seconds};
pub use object::{Life, Session};
pub use open::{
    Opening, before_streaming, checked_id, current, finish_all, open, reopen, save_and_let_go,
};
