//! Plugs the functions of `--vfio` into a machine.

use std::{fs::File, io::Read, path::Path};

use okvm_abi::link::{CardRom, PciFunction, Plan};
use okvm_fcode::rom;
use okvm_vmm::{Device, Error, HostAddress, MachineSpec, VfioCard, VfioTrace};

use crate::{
    exit::Failure,
    files,
    options::{AccelChoice, Options},
};

/// Adds each function, with the alias `vfio`, `vfio1` and so on.
pub fn add_cards(
    options: &Options,
    spec: &mut MachineSpec,
    plan: &mut Plan,
) -> Result<(), Failure> {
    if options.vfio.is_empty() {
        let refusal = || Failure::input("--trace-vfio needs a card: give --vfio");
        return options.trace_vfio.as_ref().map_or(Ok(()), |_| Err(refusal()));
    }
    if options.accel == Some(AccelChoice::Qemu) || !options.qemu_device.is_empty() {
        return Err(Error::NeedsKvm.into());
    }
    let mut cards: Vec<_> = options.vfio.iter().enumerate().collect();
    // Function 0 of a card comes before its others.
    cards.sort_by_key(|(_, card)| card.address.function() != 0);
    let trace = options.trace_vfio.as_deref().map(open_trace).transpose()?;
    let mut placed: Vec<(HostAddress, PciFunction)> = Vec::new();
    for (index, card) in cards {
        if placed.iter().any(|(address, _)| *address == card.address) {
            return Err(Failure::input(format!("--vfio {} is given twice", card.address)));
        }
        let rom = card.rom.as_deref().map(read_rom_file).transpose()?;
        let size = rom.as_ref().map(|rom| rom.len() as u32);
        let device = Device::Vfio(VfioCard::new(card.address, rom, trace.clone())?);
        // A card's FCode may tell its functions apart by their numbers.
        let at = match placed.iter().find(|(first, _)| *first == card.address.first_function()) {
            Some(&(_, first)) => {
                spec.add_at(PciFunction { function: card.address.function(), ..first }, device)?
            }
            None => spec.add(device)?,
        };
        placed.push((card.address, at));
        plan.card_roms.push((at, CardRom { dialect: card.dialect, size }));
        plan.aliases.push((if index == 0 { "vfio".into() } else { format!("vfio{index}") }, at));
    }
    // Without KVM, `--accel auto` must not go on to QEMU.
    okvm_vmm::probe_kvm().map_err(|error| match error {
        Error::NoKvm { problem, .. } => {
            Failure::host(format!("--vfio needs KVM, but {problem}; see `okvm doctor`"))
        }
        other => other.into(),
    })?;
    Ok(())
}

fn read_rom_file(path: &Path) -> Result<Vec<u8>, Failure> {
    let bytes = files::read_bytes(path, rom::MAX_SIZE as u64)?;
    if bytes.starts_with(&rom::SIGNATURE) {
        return Ok(bytes);
    }
    Err(Failure::input(format!(
        "rom={}: it does not begin with 55 aa, so it is not a PCI ROM; `okvm fcode tokenize` makes \
         one from source that has a pci-header",
        path.display()
    )))
}

/// A slip of the hand must not empty a disk image, so only an earlier trace is replaced.
fn open_trace(path: &Path) -> Result<VfioTrace, Failure> {
    let refuse =
        |cause: String| Failure::input(format!("--trace-vfio {}: {cause}", path.display()));
    let (ours, mut start) = (VfioTrace::LINE_START.as_bytes(), Vec::new());
    if path.is_file() {
        let read =
            File::open(path).and_then(|old| old.take(ours.len() as u64).read_to_end(&mut start));
        read.map_err(|cause| refuse(cause.to_string()))?;
    }
    if !ours.starts_with(&start) {
        return Err(refuse("it holds something other than a trace; choose another name".into()));
    }
    File::create(path).map(VfioTrace::new).map_err(|cause| refuse(cause.to_string()))
}
