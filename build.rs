use std::error::Error;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};

use walkdir::WalkDir;

fn main() -> Result<(), Box<dyn Error>> {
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
