use std::error::Error;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};

use pyo3_build_config::{InterpreterConfig, PythonImplementation};
use walkdir::WalkDir;

fn main() -> Result<(), Box<dyn Error>> {
    if let Some(reason) = why_not(pyo3_build_config::get()) {
        println!("cargo::error=pspages cannot be built for this Python: {reason}");
        return Ok(());
    }
    lalrpop::Configuration::new()
        .set_in_dir("grammar")
        .set_out_dir(std::env::var("OUT_DIR")?)
        .process()?;
    // Lets `cargo test` and `cargo bench` find a libpython outside the system's folders.
    pyo3_build_config::add_libpython_rpath_link_args();
    pyo3_build_config::use_pyo3_cfgs();
    println!("cargo:rustc-env=PSPAGES_COMPILER={:016x}", compiler_fingerprint()?);
    Ok(())
}

/// What is wrong with the Python that the build is for, if anything.
fn why_not(python: &InterpreterConfig) -> Option<&'static str> {
    let version = python.version();
    if python.implementation() != PythonImplementation::CPython {
        Some("it needs CPython, whose objects it reads directly")
    } else if python.is_free_threaded() {
        Some("it needs the GIL; use python3.N in place of python3.Nt")
    } else if !(11..=15).contains(&version.minor) {
        Some("it needs Python 3.11 to 3.15, whose code objects and collector it knows")
    } else {
        None
    }
}

/// Changes with the page compiler, so that a bundle never runs another compiler's code.
fn compiler_fingerprint() -> Result<u64, Box<dyn Error>> {
    let mut hasher = DefaultHasher::new();
    // Generated code calls the runtime's writers, and the lock file pins the Python parser.
    for path in ["grammar", "src/syntax", "src/compile", "src/runtime/page", "Cargo.lock"] {
        println!("cargo:rerun-if-changed={path}");
        for entry in WalkDir::new(path).sort_by_file_name() {
            let entry = entry?;
            if entry.file_type().is_file() {
                fs::read(entry.path())?.hash(&mut hasher);
            }
        }
    }
    Ok(hasher.finish())
}
