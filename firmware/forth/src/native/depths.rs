//! How deep the stacks are at each step.
//!
//! A stretch is a part of a definition in which the data stack's depth is known relative to the
//! stretch's start, so one check there covers all of it. One starts at the entry, after each call,
//! and where paths with different depths meet. The return stack's depth is known everywhere, or
//! the definition is not compiled.

use alloc::{collections::BTreeMap, collections::BTreeSet, vec, vec::Vec};

use super::step::{Label, Step};

/// How often the steps are walked before a definition is given up.
const MAX_PASSES: usize = 16;

/// The depths before a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Point {
    /// The step that starts its stretch.
    pub(super) stretch: u32,
    /// Of the data stack within the stretch, and of the return stack within the definition.
    pub(super) depth: [i32; 2],
}

/// The least and the greatest depth that steps reach.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Reach {
    pub(super) least: i32,
    pub(super) greatest: i32,
}

pub(super) struct Depths {
    /// For each step; none if it is never reached.
    pub(super) points: Vec<Option<Point>>,
    /// For the data stack, by the step that starts each stretch.
    pub(super) stretches: BTreeMap<u32, Reach>,
    pub(super) returns: Reach,
    /// The depths after the last step.
    end: Option<Point>,
}

/// What one walk knows of the labels.
#[derive(Default)]
struct Labels {
    arrivals: BTreeMap<Label, Point>,
    passed: BTreeSet<Label>,
    /// Those that start a stretch; this is kept from walk to walk.
    mixed: BTreeSet<Label>,
    /// A label that had been passed has turned out to be mixed.
    again: bool,
}

impl Labels {
    fn arrive(&mut self, label: Label, point: Point) -> Option<()> {
        let passed = self.passed.contains(&label);
        match self.arrivals.get(&label) {
            // Only a jump back leads there, which no structured definition has.
            None if passed => return None,
            None => drop(self.arrivals.insert(label, point)),
            Some(first) if first.depth[1] != point.depth[1] => return None,
            Some(first) => self.again |= *first != point && self.mixed.insert(label) && passed,
        }
        Some(())
    }
}

fn walk(steps: &[Step], labels: &mut Labels) -> Option<Depths> {
    let mut depths = Depths {
        points: vec![None; steps.len()],
        stretches: BTreeMap::new(),
        returns: Reach::default(),
        end: None,
    };
    let mut here = Some(Point { stretch: 0, depth: [0, 0] });
    depths.stretches.insert(0, Reach::default());
    for (index, &step) in (0..).zip(steps) {
        let restart = |point: Point| Point { stretch: index, depth: [0, point.depth[1]] };
        if let Step::Label(label, frame) = step {
            here.map_or(Some(()), |point| labels.arrive(label, point))?;
            labels.passed.insert(label);
            here = labels.arrivals.get(&label).copied();
            if labels.mixed.contains(&label) {
                here = frame.map(|_| here.map(restart))?;
            }
        }
        depths.points[index as usize] = here;
        let Some(mut point) = here else { continue };
        if let Step::Call(..) | Step::Operation(_) = step {
            point = restart(point);
        }
        let reaches = [depths.stretches.entry(point.stretch).or_default(), &mut depths.returns];
        for ((reach, depth), (needed, change)) in
            reaches.into_iter().zip(&mut point.depth).zip(step.effect())
        {
            *reach = Reach {
                least: reach.least.min(*depth - needed),
                greatest: reach.greatest.max(*depth + change),
            };
            *depth += change;
        }
        if let Step::Jump(label) | Step::Branch(_, label) = step {
            labels.arrive(label, point)?;
        }
        here = Some(point)
            .filter(|_| !matches!(step, Step::Jump(_) | Step::Resume(_) | Step::Return(_)));
    }
    depths.end = here;
    Some(depths)
}

pub(super) fn analyze(steps: &[Step]) -> Option<Depths> {
    let mut mixed = BTreeSet::new();
    for _ in 0..MAX_PASSES {
        let mut labels = Labels { mixed, ..Labels::default() };
        let depths = walk(steps, &mut labels)?;
        if !labels.again {
            return Some(depths);
        }
        mixed = labels.mixed;
    }
    None
}

/// Whether steps are one stretch that ends, and leaves the return stack as deep as it was.
pub(super) fn is_uniform(steps: &[Step]) -> bool {
    analyze(steps).is_some_and(|depths| {
        depths.stretches.len() == 1 && depths.end.is_some_and(|end| end.depth[1] == 0)
    })
}
