use std::error::Error;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};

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
    for folder in ["grammar", "src/syntax", "src/compile"] {
        println!("cargo:rerun-if-changed={folder}");
        let mut files = fs::read_dir(folder)?
            .map(|entry| Ok(entry?.path()))
            .collect::<std::io::Result<Vec<_>>>()?;
        files.sort();
        for file in files.iter().filter(|path| path.is_file()) {
            fs::read(file)?.hash(&mut hasher);
        }
    }
    Ok(hasher.finish())
}
