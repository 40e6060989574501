//! Builds the firmware from source and leaves its flat image in `OUT_DIR/firmware.bin`, and
//! beside it the ROMs of the built-in cards.
//!
//! The image gets a cargo call of its own: cargo unifies features across one build, which would
//! bring `std` into the guest's crates, and the image needs its own profile.

use std::{
    env,
    error::Error,
    fs,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
};

use okvm_fcode::tokenizer::{NoFiles, Options, Source, tokenize};

const TARGET: &str = "x86_64-unknown-linux-gnu";
const BINARY: &str = "okvm-firmware";
/// Everything in the workspace that the image is made from. Cargo watches folders recursively.
const SOURCES: [&str; 7] =
    ["Cargo.lock", "Cargo.toml", "abi", "drivers", "firmware", "guest-stub", "packet"];
/// The starts of the names of variables that tune the outer build, and would misbuild the image.
const OUTER_SETTINGS: [&str; 6] =
    ["CARGO_BUILD_", "CARGO_CFG_", "CARGO_FEATURE_", "CARGO_PROFILE_", "CLIPPY_", "RUSTFLAGS"];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    match embed() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cannot build the firmware image: {error}");
            ExitCode::FAILURE
        }
    }
}

fn embed() -> Result<()> {
    let package = path_from("CARGO_MANIFEST_DIR")?;
    let workspace = package.parent().ok_or("the package is outside its workspace")?;
    for source in SOURCES {
        println!("cargo::rerun-if-changed={}", workspace.join(source).display());
    }
    let out = path_from("OUT_DIR")?;
    make_rom(workspace, "bochs-display", &out)?;
    let elf = compile(workspace, &target_dir(&out))?;
    let image = flatten(&fs::read(&elf)?)
        .ok_or_else(|| format!("{} is not a well-formed ELF64 file", elf.display()))?;
    Ok(fs::write(out.join("firmware.bin"), image)?)
}

/// Tokenizes one of the FCode drivers.
fn make_rom(workspace: &Path, name: &str, out: &Path) -> Result<()> {
    let file = format!("drivers/fcode/{name}.fth");
    let source = Source::new(&file, &fs::read_to_string(workspace.join(&file))?);
    let rom = tokenize(source, &Options::default(), &mut NoFiles)?;
    rom.diagnostics.iter().for_each(|diagnostic| println!("cargo::warning={diagnostic}"));
    Ok(fs::write(out.join(name).with_extension("rom"), rom.bytes)?)
}

fn path_from(variable: &str) -> Result<PathBuf> {
    Ok(env::var_os(variable).ok_or_else(|| format!("cargo did not set {variable}"))?.into())
}

/// `OUT_DIR` differs between `check`, `clippy` and `build`, and with every new dependency, so the
/// image is built further up, where they all find it.
fn target_dir(out: &Path) -> PathBuf {
    let profile_dir = out.ancestors().find(|dir| dir.ends_with("build")).and_then(Path::parent);
    profile_dir.unwrap_or(out).join("firmware")
}

/// Builds the image as an ELF file, and returns that file's path.
fn compile(workspace: &Path, target_dir: &Path) -> Result<PathBuf> {
    let profile = if env::var("PROFILE")? == "release" { "firmware" } else { "firmware-dev" };
    let mut cargo = Command::new(path_from("CARGO")?);
    cargo
        .current_dir(workspace)
        .args(["build", "--package", "okvm-guest-stub", "--features", "image"])
        .args(["--bin", BINARY, "--target", TARGET, "--profile", profile, "--target-dir"])
        .arg(target_dir);
    for (name, _) in env::vars_os() {
        if OUTER_SETTINGS.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            cargo.env_remove(name);
        }
    }
    // Set rather than removed, so that they also override cargo's configuration files.
    for name in ["CARGO_ENCODED_RUSTFLAGS", "RUSTC_WRAPPER", "RUSTC_WORKSPACE_WRAPPER"] {
        cargo.env(name, "");
    }
    cargo.env("CARGO_BUILD_BUILD_DIR", target_dir);
    let status = cargo.status()?;
    if !status.success() {
        return Err(format!("cargo failed ({status})").into());
    }
    Ok(target_dir.join(TARGET).join(profile).join(BINARY))
}

/// Lays out an ELF64 file's loadable bytes as they lie in memory, from its entry point on.
fn flatten(elf: &[u8]) -> Option<Vec<u8>> {
    const PT_LOAD: usize = 1;
    let field = |at: usize, len: usize| {
        Some(elf.get(at..at + len)?.iter().rfold(0, |value, &byte| value << 8 | usize::from(byte)))
    };
    let (entry, headers) = (field(24, 8)?, field(32, 8)?);
    let mut image = Vec::new();
    for index in 0..field(56, 2)? {
        let header = headers + index * field(54, 2)?;
        let (offset, len) = (field(header + 8, 8)?, field(header + 32, 8)?);
        if field(header, 4)? == PT_LOAD && len > 0 {
            let start = field(header + 16, 8)?.checked_sub(entry)?;
            image.resize(image.len().max(start + len), 0);
            image[start..start + len].copy_from_slice(elf.get(offset..offset + len)?);
        }
    }
    Some(image)
}
