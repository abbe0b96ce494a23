//! What must hold for any bytes at all. The fuzz target checks the same.

use std::path::Path;

use pspages::check::rules::{self, all::Circumstances};
use pspages::compile::{Files, Input, Options, Program, Syntax};

/// The bytes are a page and, after a NUL, every file that it asks for.
pub fn check(bytes: &[u8]) {
    check_as(bytes, Syntax::Classic, false);
    check_as(bytes, Syntax::Modern, true);
}

fn check_as(bytes: &[u8], syntax: Syntax, selects_blocks: bool) {
    let mut parts = bytes.splitn(2, |&byte| byte == 0);
    let (page, other) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let path = Path::new("/page.psp");
    let mut loader = |file: &Path| Ok(if file == path { page } else { other }.to_vec());
    let options =
        Options { gives_hints: true, syntax, selects_blocks, ..Options::new(Path::new("/")) };
    let translated = Files::load(Input::File(path), &options, &mut loader).and_then(|files| {
        let program = Program::new(&files, &options)?;
        let circumstances = Circumstances { has_threads: true, bundled_root: Some(options.root) };
        rules::all::run(&program, circumstances);
        for generated in [program.generate(true), program.generate(false)] {
            for piece in &generated.pieces {
                let copy = piece.generated.of(&generated.python);
                assert!(files[piece.file].source.text[piece.start..].starts_with(copy));
            }
        }
        Ok(())
    });
    if let Err(error) = translated {
        assert!(error.place.is_some(), "{error:?}");
        assert!(error.to_string().contains(": error: "));
    }
}
