//! Tries each row of docs/limits.md at its figure and just past it, under caps on memory and time.
//!
//! The page gives the figure and what must happen beyond it; a case only says how to bring so much.
//! `OKVM_TEST_LIMIT=text` tries the rows whose area or subject has that text.

mod bench;
mod clients;
mod devices;
mod fcode;
mod forth;
mod machine;
mod page;
mod powerpc;
mod scenarios;
mod service;
mod storage;
mod tokenizer;

use std::{
    env, panic,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use crate::support::{Output, succeed, tool};
use bench::Bench;
use page::Row;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

const AREAS: &[(&str, &[Case])] = &[
    ("Machine", machine::MACHINE),
    ("`--dir`", machine::FOLDER),
    ("Settings", machine::SETTINGS),
    ("Forth", forth::CASES),
    ("Devices", devices::TREE),
    ("Storage", storage::CASES),
    ("Network", devices::NETWORK),
    ("Clients", clients::CASES),
    ("Clients", powerpc::CASES),
    ("FCode", fcode::CASES),
    ("Tokenizer", tokenizer::CASES),
    ("Scenarios", scenarios::CASES),
    ("Service", service::CASES),
];

/// How to try one row.
#[derive(Clone, Copy)]
struct Case {
    what: &'static str,
    trial: Trial,
    /// From the row's figure: the amount that works, and the one that does not.
    sides: fn(u64) -> [u64; 2],
}

#[derive(Clone, Copy)]
enum Trial {
    /// Brings this much. It works at the edge, and is refused beyond it.
    Refuses(fn(&Bench, u64) -> Output),
    /// The same, where the edge itself takes too long to try.
    RefusesBeyond(fn(&Bench, u64) -> Output),
    /// Brings this much, and tells how much was kept.
    Keeps(fn(&Bench, u64) -> u64),
    /// Waits for okvm to give up, and tells how long that took.
    Lasts(fn(&Bench) -> Duration),
    /// Tries both sides of the figure in a way of its own.
    Checks(fn(&Bench, u64)),
    /// Nothing is tried: the code in this folder must have this text, with the figure in it.
    Declares(&'static str, fn(u64) -> String),
}

const fn case(what: &'static str, trial: Trial) -> Case {
    Case { what, trial, sides: |n| [n, n + 1] }
}

const fn refuses(what: &'static str, bring: fn(&Bench, u64) -> Output) -> Case {
    case(what, Trial::Refuses(bring))
}

const fn refuses_beyond(what: &'static str, bring: fn(&Bench, u64) -> Output) -> Case {
    case(what, Trial::RefusesBeyond(bring))
}

const fn keeps(what: &'static str, bring: fn(&Bench, u64) -> u64) -> Case {
    case(what, Trial::Keeps(bring))
}

const fn checks(what: &'static str, check: fn(&Bench, u64)) -> Case {
    case(what, Trial::Checks(check))
}

const fn lasts(what: &'static str, wait: fn(&Bench) -> Duration) -> Case {
    case(what, Trial::Lasts(wait))
}

const fn declares(what: &'static str, folder: &'static str, text: fn(u64) -> String) -> Case {
    case(what, Trial::Declares(folder, text))
}

impl Case {
    const fn between(self, sides: fn(u64) -> [u64; 2]) -> Self {
        Self { sides, ..self }
    }

    /// How the page marks its row.
    fn mark(&self) -> &'static str {
        match self.trial {
            Trial::RefusesBeyond(_) => "†",
            Trial::Declares(..) => "‡",
            _ => "",
        }
    }

    fn check(&self, row: &Row) {
        let [edge, beyond] = (self.sides)(row.figure);
        match self.trial {
            Trial::Refuses(bring) => {
                bring(&Bench::new(), edge).exits(0);
                row.assert_refusal(bring(&Bench::new(), beyond));
            }
            Trial::RefusesBeyond(bring) => row.assert_refusal(bring(&Bench::new(), beyond)),
            Trial::Keeps(bring) => {
                assert_eq!([edge, beyond].map(|n| bring(&Bench::new(), n)), [edge; 2]);
            }
            // Only the bench's cap bounds it from above, since a busy host is late.
            Trial::Lasts(wait) => {
                let waited = wait(&Bench::new());
                assert!(waited >= Duration::from_secs(row.figure), "it gave up after {waited:?}");
            }
            Trial::Checks(check) => check(&Bench::new(), row.figure),
            Trial::Declares(folder, text) => {
                let mut grep = tool("grep", "grep");
                grep.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(".."));
                succeed(grep.args(["-rqF", "--include=*.rs", &text(row.figure), folder]));
            }
        }
    }
}

fn cases() -> impl Iterator<Item = (&'static str, &'static Case)> {
    AREAS.iter().flat_map(|&(area, cases)| cases.iter().map(move |case| (area, case)))
}

fn times(text: &str, count: u64) -> String {
    text.repeat(count as usize)
}

/// The texts for 0 to `count - 1`, one after another.
fn each(count: u64, text: impl Fn(u64) -> String) -> String {
    (0..count).map(text).collect()
}

/// `text`, and then spaces up to this length.
fn padded(text: &str, len: u64) -> String {
    text.to_owned() + &times(" ", len - text.len() as u64)
}

/// How often `part` is in `text`.
fn count(text: &str, part: &str) -> u64 {
    text.matches(part).count() as u64
}

#[test]
fn every_row_has_a_case_and_every_case_a_row() {
    let rows: Vec<_> = page::rows().map(|row| (row.area, row.what, row.mark)).collect();
    let cases: Vec<_> = cases().map(|(area, case)| (area, case.what, case.mark())).collect();
    let lone: Vec<_> = rows.iter().filter(|row| !cases.contains(row)).collect();
    assert!(lone.is_empty(), "these rows have no case: {lone:?}");
    let lone: Vec<_> = cases.iter().filter(|case| !rows.contains(case)).collect();
    assert!(lone.is_empty(), "these cases have no row: {lone:?}");
    assert_eq!(rows.len(), cases.len(), "one is there twice");
}

/// It is one test so that the rows which only wait can do that while the others run.
#[test]
fn every_limit_holds_at_its_edge_and_beyond_it() {
    let wanted = env::var("OKVM_TEST_LIMIT").unwrap_or_default();
    let name = |row: &Row| format!("{}: {}", row.area, row.what);
    let (waiting, working): (Vec<_>, Vec<_>) = page::rows()
        .filter(|row| name(row).contains(&wanted))
        .filter_map(|row| {
            let found = cases().find(|&(area, case)| (area, case.what) == (row.area, row.what));
            Some((found?.1, row))
        })
        .partition(|(case, _)| matches!(case.trial, Trial::Lasts(_)));
    assert!(waiting.len() + working.len() > 0, "no row has {wanted:?}");
    let failure = |(case, row): &(&Case, Row)| {
        let start = Instant::now();
        let failed = panic::catch_unwind(|| case.check(row)).is_err();
        println!("{} {:.1?} {}", if failed { "FAILED" } else { "ok" }, start.elapsed(), name(row));
        failed.then(|| name(row))
    };
    let failed: Vec<_> = thread::scope(|scope| {
        let waits: Vec<_> = waiting.iter().map(|it| scope.spawn(move || failure(it))).collect();
        let failed: Vec<_> = working.iter().filter_map(failure).collect();
        waits.into_iter().filter_map(|wait| wait.join().unwrap()).chain(failed).collect()
    });
    assert!(failed.is_empty(), "{failed:#?}");
}
