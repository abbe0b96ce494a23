//! Every call that Python makes into Rust: the `pspages._native` module.

mod apache;
mod app;
mod functions;
mod imports;
mod mapped;
mod module;
mod page;
mod request;
mod request_io;
mod request_parts;
mod request_rules;
mod session;
mod table;
mod template;
mod wsgi;
