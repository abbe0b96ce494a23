//! HTTP's bytes: bodies, headers, forms, the output buffer and static files. No Python.

pub mod added_headers;
mod append;
pub mod body;
mod client;
pub mod cross_origin;
pub mod escape;
pub mod form;
pub mod form_charset;
pub mod header;
pub mod multipart;
pub mod output;
pub mod part;
pub mod response;
pub mod static_file;

pub use client::{Client, Connection, Incoming, Payload, Tls};
pub use response::{plain_response, unavailable};
