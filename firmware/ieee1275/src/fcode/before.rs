//! What there was before a card's code ran, so that what it leaves behind can be told.

use alloc::{collections::BTreeSet, vec::Vec};

use okvm_forth::{Addr, Owner, Span, Xt};

use crate::{Firmware, device::Ihandle};

/// The memory that a card's code can ask for and give back.
pub(super) const CARD_OWNERS: [Owner; 2] = [Owner::User, Owner::Dma];

/// What there was before a card's code ran.
pub(super) struct Before {
    /// The instance that the code runs in.
    own: Ihandle,
    instances: BTreeSet<Ihandle>,
    blocks: BTreeSet<Addr>,
    alarms: Vec<(Xt, Option<Ihandle>)>,
}

impl Before {
    pub(super) fn now(f: &Firmware, own: Ihandle) -> Self {
        let blocks = CARD_OWNERS.into_iter().flat_map(|owner| f.pool.blocks(owner));
        Self {
            own,
            instances: f.host.instances.handles().collect(),
            blocks: blocks.map(|block| block.addr).collect(),
            alarms: f.host.timer.alarms(),
        }
    }

    /// The instances that have been opened since, newest first.
    pub(super) fn new_instances(&self, f: &Firmware) -> Vec<Ihandle> {
        let handles = f.host.instances.handles();
        let mut opened: Vec<_> = handles.filter(|open| !self.instances.contains(open)).collect();
        opened.reverse();
        opened
    }

    /// Whether the code's own instance is still there.
    pub(super) fn is_open(&self, f: &Firmware) -> bool {
        f.host.instances.get(self.own).is_ok()
    }

    pub(super) fn new_alarms(&self, f: &Firmware) -> usize {
        f.host.timer.alarms().iter().filter(|alarm| !self.alarms.contains(alarm)).count()
    }

    pub(super) fn cancel_alarms(&self, f: &mut Firmware) {
        f.host.timer.keep_alarms(&self.alarms);
    }

    pub(super) fn new_blocks(&self, f: &Firmware, owner: Owner) -> Vec<Span> {
        f.pool.blocks(owner).filter(|block| !self.blocks.contains(&block.addr)).collect()
    }
}
