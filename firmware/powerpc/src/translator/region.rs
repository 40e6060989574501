//! Chooses the instructions that are translated together, and finds which flags they need.
//!
//! A region is what direct branches reach from a hot address, along paths that have run. It goes on
//! behind calls, but not into them.

use alloc::vec::Vec;
use core::ops::Range;

use super::bulk::BulkLoop;
use super::program::Program;
use super::step::{ALL_FLAGS, Branch, Destination, Flags, Step, Test};

/// The most instructions in a region.
pub const MAX_NODES: usize = 512;
/// Code that has a translation is translated again only within this many bytes of the region's
/// start, where it is likely to be the same function.
const NEAR: u64 = 2048;
/// What a branch skips is translated even if it has never run, up to this many bytes. That costs
/// less than the regions that it would split the function into later.
const SHORT_SKIP: u64 = 16;

/// An instruction in a region.
#[derive(Clone, Copy)]
pub struct Node {
    pub address: u64,
    pub step: Step,
    /// The set of registers that it names.
    pub registers: u64,
    /// How often it has run, roughly.
    pub heat: u8,
    /// Whether code outside the region can come here, as it can to the head of each loop.
    pub is_entry: bool,
    /// Whether it counts a [`BulkLoop`].
    pub is_bulk: bool,
    /// The number of ways to it from within the region.
    pub predecessors: u16,
    /// Whether it falls through to the next node.
    pub has_next: bool,
    /// The node that it branches to.
    pub target: Option<u16>,
    /// The flags whose values matter before it.
    pub live: Flags,
}

/// What has been learnt about the client's code so far.
pub trait Profile {
    /// How often a block has started at `address`.
    fn heat(&self, address: u64) -> u8;

    fn is_translated(&self, address: u64) -> bool;
}

pub struct Region {
    /// In the order of their addresses.
    pub nodes: Vec<Node>,
}

impl Region {
    /// The region at `start`, unless the instruction there cannot be translated.
    pub fn find(start: u64, program: Program<'_>, profile: &impl Profile) -> Option<Self> {
        let mut region = Self { nodes: gather(start, program, profile) };
        let first = region.index(start)?;
        region.nodes[first].is_entry = true;
        region.connect();
        region.find_live_flags();
        Some(region)
    }

    fn index(&self, address: u64) -> Option<usize> {
        self.nodes.binary_search_by_key(&address, |node| node.address).ok()
    }

    fn connect(&mut self) {
        for n in 0..self.nodes.len() {
            let Node { address, step, .. } = self.nodes[n];
            if let Some(next) = self.nodes.get_mut(n + 1).filter(|next| next.address == address + 4)
            {
                next.is_entry |= comes_back(&step, address);
                next.predecessors += u16::from(step.falls_through());
                self.nodes[n].has_next = step.falls_through();
            }
            if let Some(target) = jump_target(&step, address).and_then(|to| self.index(to)) {
                self.nodes[n].target = Some(target as u16);
                let node = &mut self.nodes[target];
                node.predecessors += 1;
                node.is_entry |= target <= n;
            }
        }
    }

    /// One pass is enough, since a backward branch may leave the region and so needs every flag.
    fn find_live_flags(&mut self) {
        for n in (0..self.nodes.len()).rev() {
            let Node { step, target, is_bulk, .. } = self.nodes[n];
            let mut after = if step.falls_through() { self.live_after(n) } else { 0 };
            if let Step::Branch(_) = step {
                let forward = target.map(usize::from).filter(|&target| target > n && !is_bulk);
                after |= forward.map_or(ALL_FLAGS, |target| self.nodes[target].live);
            }
            self.nodes[n].live = step.uses() | after & !step.defines();
        }
    }

    /// The flags that matter when a node falls through.
    pub fn live_after(&self, n: usize) -> Flags {
        if self.nodes[n].has_next { self.nodes[n + 1].live } else { ALL_FLAGS }
    }

    /// Whether any of its steps is of a kind.
    pub fn has(&self, is_of_kind: impl Fn(&Step) -> bool) -> bool {
        self.nodes.iter().any(|node| is_of_kind(&node.step))
    }

    /// The stretches of memory that its instructions came from.
    pub fn spans(&self) -> impl Iterator<Item = Range<u64>> {
        let runs = self.nodes.chunk_by(|a, b| a.address + 4 == b.address);
        runs.map(|run| run[0].address..run[0].address + 4 * run.len() as u64)
    }
}

/// Where a direct branch goes that is no call. A call of the next instruction only reads the
/// program counter.
fn jump_target(step: &Step, address: u64) -> Option<u64> {
    match *step {
        Step::Branch(Branch { to: Destination::Address(to), links, .. }) => {
            (!links || to == address + 4).then_some(to)
        }
        _ => None,
    }
}

/// Whether control leaves the region at this step, and is expected back behind it.
fn comes_back(step: &Step, address: u64) -> bool {
    match *step {
        Step::Branch(Branch { links, .. }) => links && jump_target(step, address).is_none(),
        Step::Interpret { returns } => returns,
        _ => false,
    }
}

fn gather(start: u64, program: Program<'_>, profile: &impl Profile) -> Vec<Node> {
    let mut nodes: Vec<Node> = Vec::with_capacity(64);
    // Each stretch of addresses that has been read, and where its nodes start.
    let mut runs: Vec<(Range<u64>, usize)> = Vec::new();
    let mut starts = Vec::from([start]);
    let is_wanted = |address: u64| {
        profile.heat(address) > 0
            && (address.abs_diff(start) < NEAR || !profile.is_translated(address))
    };
    let mut visited = 0;
    while let Some(&first) = starts.get(visited) {
        visited += 1;
        let place = runs.partition_point(|(run, _)| run.end <= first);
        let limit = runs.get(place).map_or(u64::MAX, |(run, _)| run.start);
        let (mut address, mut heat, first_node) = (first, profile.heat(first), nodes.len());
        while address < limit
            && nodes.len() < MAX_NODES
            && let Some((step, registers)) = program.step(address)
        {
            let counts = matches!(step, Step::Branch(Branch { test: Test::Count { .. }, .. }));
            nodes.push(Node {
                address,
                step,
                registers,
                heat,
                is_entry: false,
                is_bulk: counts && BulkLoop::at(address, program).is_some(),
                predecessors: 0,
                has_next: false,
                target: None,
                live: ALL_FLAGS,
            });
            let target = jump_target(&step, address);
            starts.extend(target.filter(|&to| is_wanted(to)));
            let is_awaited = comes_back(&step, address);
            address += 4;
            let goes_on = match step {
                Step::Branch(_) if is_awaited => {
                    profile.heat(address) > 0 && !profile.is_translated(address)
                }
                Step::Branch(_) => {
                    let is_short = |to| (address..=address + SHORT_SKIP).contains(&to);
                    step.falls_through() && (is_wanted(address) || target.is_some_and(is_short))
                }
                _ => step.falls_through() || is_awaited,
            };
            if !goes_on {
                break;
            }
            // The interpreter counts only where it starts a block.
            let counted = profile.heat(address);
            heat = if matches!(step, Step::Branch(_)) {
                counted
            } else {
                heat.saturating_add(counted)
            };
        }
        if address > first {
            runs.insert(place, (first..address, first_node));
        }
    }
    let mut ordered = Vec::with_capacity(nodes.len());
    for (run, first) in runs {
        ordered.extend_from_slice(&nodes[first..][..(run.end - run.start) as usize / 4]);
    }
    ordered
}
