pub mod log;
pub mod syntax;
pub mod compile;
pub mod site;
pub mod session;
