use pyo3::prelude::*;

use super::shared::Exit;

#[derive(clap::Args)]
pub struct Arguments {
    /// Some editors pass this; there is no other way
    #[arg(long, hide = true)]
    stdio: bool,
}

pub fn run(py: Python) -> Exit {
    crate::server::forget_keyboard_interrupts(py)?;
    Ok(i32::from(!crate::lsp::serve(py)?))
}
