//! Each compiler stage against the pages in its folder of `tests/fixtures`.

use std::fs;
use std::path::{Path, PathBuf};

use pspages::check::rules;
use pspages::compile::{Files, Input, Options, Program, compile_program};
use pspages::syntax::{Diagnostic, lexer, parse};
use pyo3::Python;

fn check_stage(stage: &str, show: impl Fn(&Path) -> String) {
    let folder = Path::new("tests/fixtures").join(stage);
    let files =
        fs::read_dir(&folder).expect("the stage has fixtures").flatten().map(|entry| entry.path());
    let is_page = |path: &PathBuf| {
        path.extension().is_some_and(|it| it == "psp") && !path.to_string_lossy().contains("/_")
    };
    let pages: Vec<_> = files.filter(is_page).collect();
    assert!(!pages.is_empty());
    for page in pages {
        let name = page.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        insta::with_settings!({ snapshot_path => format!("fixtures/{stage}"), prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(name, show(&page));
        });
    }
}

fn read(page: &Path) -> String {
    fs::read_to_string(page).expect("the fixture is text")
}

fn load(page: &Path) -> Result<(Files, Options<'_>), Diagnostic> {
    let options = Options { gives_hints: true, ..Options::new(Path::new(".")) };
    Ok((Files::load(Input::File(page), &options, &mut |path: &Path| fs::read(path))?, options))
}

#[test]
fn lexer() {
    check_stage("lexer", |page| {
        let text = read(page);
        let tokens = lexer::tokenize(&text).expect("the fixture is valid");
        tokens
            .iter()
            .map(|&(start, token, end)| {
                format!("{:<22}{:?}\n", format!("{token:?}"), &text[start..end])
            })
            .collect()
    });
}

#[test]
fn parser() {
    check_stage("parser", |page| format!("{:#?}", parse(&read(page))));
}

#[test]
fn generated() {
    check_stage("generated", |page| {
        let (files, options) = load(page).expect("the fixture is valid");
        let program = Program::new(&files, &options).expect("the fixture is valid");
        format!("{}\n{}", program.generate(false).python, program.generate(true).python)
    });
}

#[test]
fn diagnostics() {
    Python::initialize();
    check_stage("diagnostics", |page| {
        let warnings = load(page).and_then(|(files, options)| {
            let program = Program::new(&files, &options)?;
            let circumstances = rules::all::Circumstances { has_threads: true, bundled_root: None };
            let (of_rules, _) = rules::all::run(&program, circumstances);
            let (compiled, _) = Python::attach(|py| compile_program(py, program, &options))?;
            Ok([compiled.warnings, of_rules].concat())
        });
        match warnings {
            Ok(warnings) => warnings.iter().map(|warning| format!("{warning}\n")).collect(),
            Err(error) => error.to_string(),
        }
    });
}
