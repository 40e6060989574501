//! Plugs the functions of `--vfio` into a machine.

use std::path::Path;

use okvm_abi::{
    layout::PciFunction,
    link::{CardRom, Plan},
};
use okvm_fcode::rom;
use okvm_vmm::{Device, Error, HostAddress, MachineSpec, VfioCard, VfioTrace};

use crate::{
    exit::Failure,
    options::{AccelChoice, Options, alias},
    util::files,
};

/// Adds each function, with the alias `vfio`, `vfio1` and so on.
pub fn add(options: &Options, spec: &mut MachineSpec, plan: &mut Plan) -> Result<(), Failure> {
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
    let trace = options.trace_vfio.as_deref();
    let trace = trace
        .map(|path| files::create_trace(path, VfioTrace::LINE_START))
        .transpose()?
        .map(VfioTrace::new);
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
        plan.aliases.push((alias("vfio", index), at));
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
