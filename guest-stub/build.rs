//! Links the image with no C runtime, at the addresses that `image.ld` gives.

fn main() {
    println!("cargo::rerun-if-changed=image.ld");
    // Relaxing would turn addresses into 32-bit immediates, which the image lies beyond.
    for argument in ["-nostartfiles", "-nostdlib", "-static", "-no-pie", "-Wl,--no-relax"] {
        println!("cargo::rustc-link-arg-bins={argument}");
    }
    let package = std::env::var("CARGO_MANIFEST_DIR").expect("cargo names the package's folder");
    println!("cargo::rustc-link-arg-bins=-T{package}/image.ld");
}
