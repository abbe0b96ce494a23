//! Apache's configuration files, read in one way for the server and for `psp migrate`.

pub mod htaccess;
pub mod rewrite;
pub mod syntax;
