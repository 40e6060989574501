//! The programs that the user gives the monitor, and the platform and the RAM that they imply.

use std::path::Path;

use okvm_abi::{
    layout::{LOW_RAM_LIMIT, Ram},
    link::HostFile,
    platform::Platform,
};

use crate::{exit::Failure, machine::requests::Files, options::Options, util::files};

pub struct Programs {
    pub platform: Platform,
    pub ram: Ram,
    pub client: Option<HostFile>,
    pub initrd: Option<HostFile>,
}

fn ram_of(options: &Options, platform: Platform) -> Ram {
    let ram = options.memory.map(|memory| memory.0).or(Ram::new(platform.default_ram()));
    ram.expect("the default size is valid").with_flat(!platform.is_native())
}

fn too_large(path: &Path, ram: Ram) -> Failure {
    let error = files::Error::TooLarge(path.into(), ram.low().end);
    Failure::input(format!("{error}, the RAM that it is loaded into; see --memory"))
}

fn read(path: &Path, ram: Ram) -> Result<Vec<u8>, Failure> {
    files::read_bytes(path, ram.low().end).map_err(|error| match error {
        files::Error::TooLarge(..) => too_large(path, ram),
        _ => error.into(),
    })
}

impl Programs {
    /// Reads `--client` and `--initrd`, and offers them.
    pub fn read(options: &Options, files: &mut Files) -> Result<Self, Failure> {
        let chosen = options.platform.map(|choice| choice.0);
        let most = ram_of(options, chosen.unwrap_or(Platform::Pseries));
        let client = options.client.as_deref().map(|path| read(path, most)).transpose()?;
        let implied = client.as_deref().and_then(Platform::for_program);
        let platform = chosen.or(implied).unwrap_or_default();
        let ram = ram_of(options, platform);
        if !ram.high().is_empty() && !platform.reaches_high_ram() {
            let (name, most) = (platform.name(), LOW_RAM_LIMIT >> 30);
            return Err(Failure::input(format!("a {name} has at most {most} GiB; see --memory")));
        }
        let initrd = options.initrd.as_deref().map(|path| read(path, ram)).transpose()?;
        let mut offer = |(path, bytes): (&Path, Vec<u8>)| match bytes.len() as u64 > ram.low().end {
            true => Err(too_large(path, ram)),
            false => Ok(files.add(path.display().to_string(), bytes)),
        };
        let client = options.client.as_deref().zip(client).map(&mut offer).transpose()?;
        let initrd = options.initrd.as_deref().zip(initrd).map(&mut offer).transpose()?;
        Ok(Self { platform, ram, client, initrd })
    }
}
