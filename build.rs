//! Gives the linker the layout in `rarely-used.ld`.

use std::env;

fn main() -> Result<(), env::VarError> {
    println!("cargo::rerun-if-changed=rarely-used.ld");
    // A linker that the builder has chosen, such as mold or gold, may not read such a script.
    let has_usual_linker = !env::var("CARGO_ENCODED_RUSTFLAGS")?.contains("-fuse-ld");
    if env::var("PROFILE")? == "release" && has_usual_linker {
        println!("cargo::rustc-link-arg-bins=-T{}/rarely-used.ld", env::var("CARGO_MANIFEST_DIR")?);
    }
    Ok(())
}
