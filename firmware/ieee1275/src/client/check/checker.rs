//! Holds a client to the letter of clause 6.3, since other firmware may forgive less than ours.

use alloc::{collections::BTreeSet, format, string::String, vec::Vec};

use okvm_abi::observe::{Kind, Note, Rule, Signature};
use okvm_forth::{IntoCell, Result, error};

use super::{decode, tell};
use crate::{
    Firmware,
    client::{
        call::{Buffer, Call, Use},
        quiesce, report,
        services::Answer,
    },
    monitor::shorten,
};

/// How many different findings of one rule are told.
const MAX_FINDINGS: usize = 64;

/// The methods of clauses 3.4 to 3.8.
const STANDARD_METHODS: &str = "open close read write seek load reset selftest decode-unit \
    encode-unit map-in map-out dma-alloc dma-free dma-map-in dma-map-out dma-sync probe-self \
    block-size max-transfer read-blocks write-blocks install-abort remove-abort restore ring-bell \
    draw-logo claim release map unmap modify translate offset";

#[derive(Default)]
pub(super) struct Checker {
    /// For each rule, what it has been broken with.
    told: [BTreeSet<String>; Rule::ALL.len()],
    /// The services outside the standard that `test` has found.
    tested: BTreeSet<String>,
}

/// Tells a finding, unless this rule has been broken with this `subject` before.
pub fn find(
    f: &mut Firmware,
    rule: Rule,
    subject: &str,
    message: impl FnOnce(&Firmware) -> String,
) {
    let told = &mut f.host.program.observer.checker.told[rule as usize];
    if told.len() < MAX_FINDINGS && told.insert(subject.chars().take(200).collect()) {
        tell(&f.host, Note::Finding(rule, message(f)));
    }
}

/// The same, for a finding about a call. With debugging information, it shows who made that.
fn report(f: &mut Firmware, rule: Rule, subject: &str, message: &str) {
    find(f, rule, subject, |f| shorten(message) + &report::source_of_call(f));
}

/// Checks a call that is about to be served.
pub(super) fn before(f: &mut Firmware, call: &Call, signature: Option<Signature>) {
    let service = &call.service;
    if !signature.is_some_and(|signature| signature.standard)
        && !f.host.platform.extensions().contains(&&**service)
        && !f.host.program.observer.checker.tested.contains(service)
    {
        let message = format!("{service} is not in IEEE 1275; ask `test` for it first");
        report(f, Rule::NonstandardService, service, &message);
    }
    check_memory(f, service, "argument array", call.array());
    let Some(signature) = signature else { return };
    check_counts(f, call, signature);
    for (index, &(name, kind)) in signature.args.iter().enumerate().take(call.args.len()) {
        let buffer = match kind {
            Kind::Source | Kind::Target => decode::buffer(call, index),
            Kind::Text => call.pointer(index, 1).ok(),
            Kind::Phandle | Kind::Ihandle => {
                check_handle(f, call, index, name, kind);
                None
            }
            _ => None,
        };
        buffer.into_iter().for_each(|buffer| check_memory(f, service, name, buffer));
    }
    match &**service {
        "call-method" => check_method(f, call),
        "boot" | "chain" => leaves(f),
        _ => {}
    }
}

/// Checks what came of a call.
pub(super) fn after(f: &mut Firmware, call: &Call, answer: &Result<Answer>) {
    match (&*call.service, answer) {
        ("test", Ok(Answer::Results(missing))) if missing[..] == [0] => {
            let name = call.string(f, 0).ok();
            f.host.program.observer.checker.tested.extend(name);
        }
        (service @ ("release" | "chain"), Err(error)) if error.code() == error::BAD_FREE => {
            let message = format!("{service}: {}", error.message());
            report(f, Rule::UnclaimedRelease, &message, &message);
        }
        ("call-method", Ok(Answer::Results(results))) if results[..] == [error::BAD_FREE] => {
            let method = call.string(f, 0).unwrap_or_default();
            let message = format!("the method {method} frees memory that is not the client's");
            report(f, Rule::UnclaimedRelease, &message, &message);
        }
        _ => {}
    }
}

/// Checks a client that is giving up control for good. The console may stay open.
pub(super) fn leaves(f: &mut Firmware) {
    let (program, console) = (&f.host.program, quiesce::console_instances(f));
    let open = program.opened.iter().filter(|open| !console.contains(open));
    let open = open.filter(|&&open| f.host.instances.get(open).is_ok());
    let paths = open.map(|open| program.observer.paths.of(open.into_cell()).unwrap_or("a device"));
    let paths: Vec<String> = paths.take(MAX_FINDINGS).map(String::from).collect();
    for path in paths {
        report(f, Rule::OpenInstance, &path, &format!("{path} is still open as the client leaves"));
    }
}

fn check_counts(f: &mut Firmware, call: &Call, signature: Signature) {
    let (args, returns) = (signature.args.len(), usize::from(signature.result.is_some()));
    let fits = |given, wanted| given == wanted || signature.open_ended && given > wanted;
    if !fits(call.args.len(), args) || !fits(call.returns, returns) {
        let message = format!(
            "{} has N-args {} and N-returns {}, where the standard has {}{args} and {returns}",
            call.service,
            call.args.len(),
            call.returns,
            if signature.open_ended { "at least " } else { "" },
        );
        report(f, Rule::ArgumentCount, &message, &message);
    }
}

fn check_handle(f: &mut Firmware, call: &Call, index: usize, name: &str, kind: Kind) {
    let (service, handle) = (&call.service, call.handle(index).unwrap_or(-1));
    if decode::is_valid(f, kind, handle) || service == "peer" && handle == 0 {
        return;
    }
    let other = if kind == Kind::Phandle { Kind::Ihandle } else { Kind::Phandle };
    let (rule, what) = match f.host.program.observer.paths.of(handle) {
        _ if decode::is_valid(f, other, handle) => {
            (Rule::InvalidHandle, format!("the other kind of handle for its {name}"))
        }
        Some(path) => {
            (Rule::StaleHandle, format!("the {name} of {path}, which is no longer valid"))
        }
        None if matches!(call.args[index], 0 | -1) => (
            Rule::InvalidHandle,
            format!("{}, the result of a failure, as its {name}", call.args[index]),
        ),
        None => (Rule::InvalidHandle, format!("{handle:#x} as its {name}, which names nothing")),
    };
    let message = format!("{service} is given {what}");
    report(f, rule, &message, &message);
}

fn check_memory(f: &mut Firmware, service: &str, name: &str, buffer: Buffer) {
    let mut first_free = None;
    // A pointer that leads nowhere fails the call, and the trace shows that.
    let _ = buffer.pieces(f, Use::Read, |start, len| {
        let free = f.host.ram.available().find(|free| start < free.end);
        let free = free.filter(|free| free.start < start + u64::from(len));
        first_free = first_free.or(free.map(|free| free.start.max(start)));
        Ok(())
    });
    if let Some(at) = first_free {
        let subject = format!("the {name} of {service}");
        let message = format!("{subject} lies in memory that is not claimed, at {at:#x}");
        report(f, Rule::UnclaimedBuffer, &subject, &message);
    }
}

fn check_method(f: &mut Firmware, call: &Call) {
    let Ok(method) = call.string(f, 0) else { return };
    let mut known = STANDARD_METHODS.split(' ').chain(f.host.platform.extensions().iter().copied());
    if !known.any(|standard| standard.eq_ignore_ascii_case(&method)) {
        let path = call.handle(1).ok().and_then(|handle| f.host.program.observer.paths.of(handle));
        let path = path.unwrap_or("an instance");
        let message = format!("the method {method}, called on {path}, is not in IEEE 1275");
        report(f, Rule::NonstandardMethod, &method, &message);
    }
}
