//! `okvm doctor`: what this host can do, and how to fix what it cannot.

use std::{fs, io, path::Path};

use okvm_vmm::{Error, KvmInfo};

use crate::{exit::Failure, util::stdio};

/// What was found, or what is amiss and the step that mends it.
type Finding = Result<String, (String, &'static str)>;

/// Runs `okvm doctor`. It fails only if no machine can run here.
pub fn run() -> Result<(), Failure> {
    let (kvm, qemu) = (okvm_vmm::probe_kvm(), qemu());
    let can_run = kvm.is_ok() || qemu.is_ok();
    let mut report = match kvm {
        Ok(kvm) => {
            let usable = Ok(format!("{} is usable", kvm.device.display()));
            line("KVM", usable) + &line("32-bit code", speed(&kvm))
        }
        Err(Error::NoKvm { problem, remedy }) => line("KVM", Err((problem, remedy))),
        Err(other) => line("KVM", Err((other.to_string(), "use --accel qemu"))),
    };
    report += &line("QEMU", qemu);
    report += &line("passt", passt());
    report += &line("IOMMU", iommu(Path::new("/sys/kernel/iommu_groups")));
    report += &line("VFIO", vfio(Path::new("/dev/vfio/vfio")));
    report += &line("Confinement", crate::machine::confine::try_out());
    stdio::print(report.as_bytes())?;
    if can_run { Ok(()) } else { Err(Failure::host("no machine can run here: fix KVM or QEMU")) }
}

fn line(subject: &str, finding: Finding) -> String {
    match finding {
        Ok(found) => format!("ok  {subject}: {found}\n"),
        Err((amiss, step)) => format!("no  {subject}: {amiss}\n    to fix: {step}\n"),
    }
}

fn speed(kvm: &KvmInfo) -> Finding {
    if !kvm.interprets_32_bit {
        return Ok("runs at full speed".into());
    }
    Err((
        "this KVM interprets it, so --accel auto runs x86 clients under QEMU".into(),
        "keep QEMU installed, or use a host with hardware virtualisation",
    ))
}

fn qemu() -> Finding {
    let install = "install it (Debian and Ubuntu: sudo apt install qemu-system-x86)";
    match okvm_vmm::probe_qemu() {
        Ok(qemu) => Ok(format!("{} is version {}", qemu.path.display(), qemu.version)),
        Err(Error::NoQemu) => Err(("qemu-system-x86_64 is not on the PATH".into(), install)),
        Err(other) => Err((other.to_string(), install)),
    }
}

fn passt() -> Finding {
    okvm_vmm::find_passt().map(|path| path.display().to_string()).ok_or_else(|| {
        let amiss = "it is not on the PATH; only --net user needs it";
        (amiss.into(), "install it (Debian and Ubuntu: sudo apt install passt)")
    })
}

fn iommu(groups: &Path) -> Finding {
    match fs::read_dir(groups).map_or(0, Iterator::count) {
        0 => Err((
            "there are no IOMMU groups; only passing a card through needs them".into(),
            "turn VT-d or AMD-Vi on in the host's firmware, and boot Linux with intel_iommu=on \
             on an Intel host",
        )),
        count => Ok(format!("{count} groups")),
    }
}

fn vfio(container: &Path) -> Finding {
    let name = container.display();
    match fs::File::options().read(true).write(true).open(container) {
        Ok(_) => Ok(format!("{name} is usable")),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err((
            format!("{name} cannot be opened: permission denied"),
            "give it its usual mode: sudo chmod 666 /dev/vfio/vfio",
        )),
        Err(_) => Err((
            format!("{name} is missing; only passing a card through needs it"),
            "load the driver: sudo modprobe vfio-pci",
        )),
    }
}
