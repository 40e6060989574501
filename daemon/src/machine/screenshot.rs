//! Saves the display's picture as a PNG file.

use std::{fmt::Display, path::Path};

use okvm_vmm::{Handle, Picture, is_qemu_display};

use crate::{exit::Failure, options::Options, util::files};

fn refuse(path: &Path, cause: impl Display) -> Failure {
    Failure::input(format!("--screenshot {}: {cause}", path.display()))
}

/// Refuses a name that does not end in `.png`, which keeps a slip from replacing a disk image.
pub fn check_name(path: &Path) -> Result<(), Failure> {
    let is_png = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"));
    let path = path.display();
    let refusal = || Failure::input(format!("{path}: a screenshot's name must end in .png"));
    is_png.then_some(()).ok_or_else(refusal)
}

/// Whether the machine has the built-in display, or one of QEMU's displays.
pub fn has_display(options: &Options) -> bool {
    options.display
        || options.platform.is_some_and(|choice| choice.0.always_has_display())
        || options.qemu_device.iter().any(|device| is_qemu_display(&device.0))
}

/// Refuses, before the run, a file that could not or should not be written after it.
pub fn check(path: &Path, options: &Options) -> Result<(), Failure> {
    if !has_display(options) {
        return Err(refuse(
            path,
            "the machine has no display; add --display, or a --qemu-device such as VGA",
        ));
    }
    check_name(path)?;
    if path.is_dir() {
        return Err(refuse(path, "that is a directory"));
    }
    let trial = files::Target::of(path).and_then(|target| match target {
        files::Target::Stream => Ok(()),
        files::Target::File { folder, .. } => tempfile::tempfile_in(folder).map(drop),
    });
    trial.map_err(|error| refuse(path, format!("cannot write in its directory: {error}")))
}

/// Writes what the display shows now, or showed as the machine stopped, whole or not at all.
/// A machine that never started leaves no file.
pub fn save(handle: &Handle, path: &Path) -> Result<(), Failure> {
    let picture = match handle.screenshot() {
        Err(okvm_vmm::Error::NoDisplay) => return Ok(()),
        picture => picture?,
    };
    let png = encode(&picture).map_err(|error| refuse(path, error))?;
    files::replace(path, &png)
}

/// What the display shows now, or showed as the machine stopped, as a PNG file.
pub fn take(handle: &Handle) -> Result<Vec<u8>, Failure> {
    encode(&handle.screenshot()?).map_err(Failure::host)
}

fn encode(picture: &Picture) -> Result<Vec<u8>, png::EncodingError> {
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, picture.width, picture.height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    encoder.set_filter(png::Filter::Up);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&picture.rgb)?;
    writer.finish()?;
    Ok(png)
}
