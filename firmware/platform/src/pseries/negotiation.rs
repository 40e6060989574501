//! `ibm,client-architecture-support`, in which a kernel lists the processors and the options that it
//! can use, and the firmware says which it gets (PAPR, B.6.2.3).

use alloc::vec::Vec;

use okvm_forth::{Addr, Result, Span, throw};
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
};

use super::{PROCESSOR, reboot};
use crate::powerpc::big_endian;

pub(super) const METHOD: &str = "ibm,client-architecture-support";
/// The logical processor versions that a POWER9 can stand in for: ISA 3.0, 2.07, 2.06 and 2.05.
const LOGICAL_VERSIONS: [u32; 4] = [0x0F00_0005, 0x0F00_0004, 0x0F00_0003, 0x0F00_0002];
const MAX_PROCESSORS: usize = 512;
/// In the second byte of option vector 5: the only one of its options that holds here.
const LOGICAL_PARTITION: u8 = 0x80;

/// A client's vector, read from its start.
struct Reader<'a> {
    f: &'a Firmware,
    next: Addr,
}

impl Reader<'_> {
    fn bytes(&mut self, len: u32) -> Result<Vec<u8>> {
        let span = Span { addr: self.next, len };
        device::check_dma(&*self.f.host.machine, span)?;
        self.next = self.next.offset(len);
        self.f.bytes(span)
    }

    fn number(&mut self, len: u32) -> Result<u32> {
        Ok(big_endian(&self.bytes(len)?) as u32)
    }

    /// Pairs of a mask and a value, up to one whose value has a bit that its mask lacks.
    fn processors(&mut self) -> Result<Vec<(u32, u32)>> {
        let mut pairs = Vec::new();
        while pairs.len() < MAX_PROCESSORS {
            let (mask, value) = (self.number(4)?, self.number(4)?);
            pairs.push((mask, value));
            if value & !mask != 0 {
                return Ok(pairs);
            }
        }
        throw!(BAD_NUMBER, "the list of processors has no end within {MAX_PROCESSORS} entries")
    }

    /// The option vectors. Both their count and their lengths are stored as one less.
    fn options(&mut self) -> Result<Vec<Vec<u8>>> {
        let count = self.number(1)? + 1;
        (0..count).map(|_| self.number(1).and_then(|len| self.bytes(len + 1))).collect()
    }
}

/// The newest logical version that the client knows, or else the real one. The last pair, which ends
/// the list, counts too: GRUB has only that, with a mask of zero for any processor.
fn processor_version(pairs: &[(u32, u32)]) -> Option<u32> {
    let logical = LOGICAL_VERSIONS.into_iter().find(|it| pairs.iter().any(|pair| pair.1 == *it));
    let matches = |&(mask, value): &(u32, u32)| PROCESSOR.pvr & mask == value & mask;
    logical.or_else(|| pairs.iter().any(matches).then_some(PROCESSOR.pvr))
}

/// ( vector -- error? )
fn negotiate(f: &mut Firmware) -> Result {
    let mut vector = Reader { next: f.stack.pop_addr()?, f };
    let (pairs, options) = (vector.processors()?, vector.options()?);
    let Some(version) = processor_version(&pairs) else { return f.stack.push(true) };
    reboot::unless_set_up_for(f, version, &options);
    let cpus = device::find(f, "/cpus")?;
    for cpu in f.host.tree.children(cpus).collect::<Vec<_>>() {
        f.host.tree[cpu].set_int("cpu-version", version);
    }
    let wanted = options.get(4).and_then(|fifth| fifth.get(1)).copied().unwrap_or_default();
    let chosen = device::standard_node(&f.host.tree, "chosen");
    f.host.tree[chosen].set("ibm,architecture-vec-5", [1, 0, wanted & LOGICAL_PARTITION]);
    f.stack.push(false)
}

pub(super) fn install(f: &mut Firmware) {
    device::add_method(f, Phandle::ROOT, METHOD, negotiate);
}
