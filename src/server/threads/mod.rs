//! `isolation = "thread"`: pages run on a pool of Python threads.

pub mod call;
pub mod pool;
