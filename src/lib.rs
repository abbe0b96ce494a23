pub mod syntax;
pub mod compile;
