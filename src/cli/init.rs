use std::path::PathBuf;

use super::shared::{Exit, print};
use crate::syntax::Diagnostic;

const FILES: [(&str, &str); 5] = [
    ("psp.toml", include_str!("starter/psp.toml")),
    ("_base.psp", include_str!("starter/_base.psp")),
    ("_ui.psp", include_str!("starter/_ui.psp")),
    ("index.psp", include_str!("starter/index.psp")),
    ("static/style.css", include_str!("starter/static/style.css")),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder to write the site to
    folder: PathBuf,
}

pub fn run(arguments: &Arguments) -> Exit {
    let folder = &arguments.folder;
    if let Some(taken) =
        FILES.iter().map(|(name, _)| folder.join(name)).find(|path| path.symlink_metadata().is_ok())
    {
        return Err(Diagnostic::about(&taken, "it exists already, so nothing is written").into());
    }
    let write = || {
        std::fs::create_dir_all(folder.join("static")).and_then(|()| {
            FILES.iter().try_for_each(|(name, text)| std::fs::write(folder.join(name), text))
        })
    };
    write()
        .map_err(|error| Diagnostic::about(folder, format!("cannot write the site: {error}")))?;
    print(
        format!("Wrote a site. Start it with:\n\n    psp serve {} --dev\n", folder.display())
            .as_bytes(),
    )
    .map(|()| 0)
}
