//! One request's state: its body, form, sessions, headers and output.

mod body;
mod charset;
pub mod current;
pub mod events;
mod filter_chain;
pub mod filters;
pub mod forgery;
pub mod form;
pub mod legacy_bytes;
mod outcome;
mod request;
pub mod response;
pub mod session;
mod state;
pub mod stream;

pub use body::{read_body, whole_body};
pub use outcome::{FileToSend, Outcome};
pub use request::{Import, InternalRedirect, Member, REQUEST_TYPE, Reason, Request};
pub use state::{Around, Exchange, Forgery};
