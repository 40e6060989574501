//! Tells gdb and `gdbstub` of a processor that only the firmware knows.

use gdbstub::arch::{Arch, Registers};
use okvm_abi::debug::Target;

/// Whichever processor the description names.
pub(super) enum Described {}

impl Arch for Described {
    type Usize = u64;
    type Registers = RegisterFile;
    type BreakpointKind = usize;
    type RegId = ();
}

/// All registers, as the firmware lays them out.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct RegisterFile(pub(super) Vec<u8>);

impl Registers for RegisterFile {
    type ProgramCounter = u64;

    /// `gdbstub` asks this only for tracepoints, which are not offered.
    fn pc(&self) -> u64 {
        0
    }

    fn gdb_serialize(&self, write_byte: impl FnMut(Option<u8>)) {
        self.0.iter().copied().map(Some).for_each(write_byte);
    }

    fn gdb_deserialize(&mut self, bytes: &[u8]) -> Result<(), ()> {
        self.0 = bytes.into();
        Ok(())
    }
}

/// What a name from the guest has of the characters that gdb's names have.
fn name(text: &str) -> String {
    text.chars().filter(|&it| it.is_ascii_alphanumeric() || "._:-".contains(it)).collect()
}

/// The target description.
pub(super) fn xml(target: &Target) -> String {
    let architecture = name(&target.architecture);
    let mut xml = format!("<target><architecture>{architecture}</architecture>");
    for (feature, registers) in &target.features {
        xml += &format!(r#"<feature name="{}">"#, name(feature));
        for register in registers {
            let (bits, kind) = (8 * u32::from(register.bytes), name(&register.kind));
            xml += &format!(
                r#"<reg name="{}" bitsize="{bits}" type="{kind}"/>"#,
                name(&register.name)
            );
        }
        xml += "</feature>";
    }
    xml + "</target>"
}
