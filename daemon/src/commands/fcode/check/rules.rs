//! Judges what a card's code did and made by the standard (clause 3 and Annex A).

use okvm_abi::check::{Leak, Resource, Run, Step};

use super::{
    binding, ranges,
    report::Findings,
    trial::{Node, Trial},
    value,
};

/// The longest name of a node or a property (clauses 3.2.1.1 and 3.2.2.1.1).
const MAX_NAME: usize = 31;

/// The methods that each `device_type` shall have.
const METHODS: [(&str, &[&str]); 5] = [
    ("block", &["open", "close", "read", "seek", "load"]),
    ("byte", &["open", "close", "read", "seek", "load"]),
    ("display", &["open", "close", "write", "draw-logo"]),
    ("network", &["open", "close", "read", "write", "load"]),
    ("serial", &["open", "close", "read", "write", "install-abort", "remove-abort"]),
];

pub fn judge(trial: &Trial, findings: &mut Findings) {
    trial.stopped.iter().for_each(|cause| findings.error("stopped", None, cause));
    trial.runs.iter().for_each(|run| judge_run(run, findings));
    // What a failed program has not made says nothing of it.
    for node in trial.nodes.iter().filter(|_| trial.probed()) {
        judge_properties(node, findings);
        ranges::judge(trial, node, findings);
        judge_methods(node, findings);
        if node.place.bus == "pci" {
            binding::judge_node(node, findings);
        }
    }
}

fn judge_run(run: &Run, findings: &mut Findings) {
    let (path, what) = (Some(&*run.path), value::step_name(run.step));
    for name in &run.vendor_uses {
        let text = format!("{what} uses {name}, a vendor's extension that other firmware may lack");
        findings.note("vendor-word", path, text);
    }
    if let Some(cause) = &run.failure {
        let rule = match run.step {
            Step::Probe => "probe-failed",
            Step::Open => "open-failed",
            Step::Selftest => "selftest-failed",
        };
        findings.error(rule, path, cause);
        return findings.detail(&run.details);
    }
    if run.nameless {
        findings.error("name", path, "the program makes no name property");
    }
    if run.suspended_early {
        let text = "suspend-fcode comes before name, reg and device_type are all made";
        findings.error("suspend-fcode", path, text);
    }
    let leftovers = [
        ("stack", run.items[0], "item", "on the data stack"),
        ("stack", run.taken, "item", "too few on the data stack"),
        ("stack", run.items[1], "item", "on the return stack"),
        ("unfinished-node", run.unfinished, "node", "without finish-device"),
        ("open-instance", run.instances, "instance", "open"),
        ("alarm", run.alarms, "alarm", "running"),
    ];
    for (rule, count, thing, how) in leftovers.into_iter().filter(|leftover| leftover.1 != 0) {
        let text = format!("{what} leaves {} {how}", value::counted(count as usize, thing));
        findings.error(rule, path, text);
    }
    for &Leak { resource, count, bytes } in &run.leaks {
        let (rule, given, taken) = match resource {
            Resource::Mapping => ("leaked-mapping", "map-in", "map-out"),
            Resource::DmaMemory => ("leaked-dma", "dma-alloc", "dma-free"),
            Resource::DmaMapping => ("leaked-dma", "dma-map-in", "dma-map-out"),
            Resource::Memory => ("leaked-memory", "alloc-mem", "free-mem"),
        };
        let calls = value::counted(count as usize, &format!("{given} call"));
        let text = format!("after {what}, there is no {taken} for {calls} of {bytes:#x} bytes");
        match (resource, run.step) {
            // A package may keep a buffer for good.
            (Resource::Memory, Step::Probe) => findings.note(rule, path, text),
            _ => findings.warning(rule, path, text),
        }
    }
    binding::judge_run(run, findings);
}

fn judge_properties(node: &Node, findings: &mut Findings) {
    let path = Some(&*node.place.path);
    let is_name = |byte: &u8| byte.is_ascii_alphanumeric() || b",._+-".contains(byte);
    if let Some(name) = node.made("name").map(value::first_string)
        && !((1..=MAX_NAME).contains(&name.len()) && name.iter().all(is_name))
    {
        findings.error("name", path, "a name has 1 to 31 letters, digits and , . _ + -");
    }
    for property in node.properties.iter().filter(|property| property.by_card) {
        let (name, len) = (&*property.name, property.len as usize);
        let is_odd = |byte: u8| !byte.is_ascii_graphic() || b"/\\:[]@".contains(&byte);
        // Makers' prefixes are upper case by the standard's own advice.
        let own = name.rsplit(',').next().unwrap_or(name);
        let faults = [
            (name.len() > MAX_NAME, "more than 31 characters"),
            (name.bytes().any(is_odd), "a space, an unprintable character or one of / \\ : [ ] @"),
            (own.contains(char::is_uppercase), "capital letters"),
        ];
        for (_, fault) in faults.into_iter().filter(|fault| fault.0) {
            findings.warning("property-name", path, format!("the name {name} has {fault}"));
        }
        let entry = 4 * usize::from(node.place.cells[0].saturating_add(node.place.cells[1]));
        let wanted = match name {
            "name" | "device_type" | "model" | "compatible" | "status"
                if property.value.last() != Some(&0) =>
            {
                "text that ends in a null byte, as encode-string makes".into()
            }
            "#address-cells" | "#size-cells" | "address-bits" | "max-frame-size" if len != 4 => {
                "one integer".into()
            }
            "local-mac-address" | "mac-address" if len != 6 => "6 bytes".into(),
            "interrupts" | "address" if len % 4 != 0 => "integers".into(),
            "reg" if len == 0 || len.checked_rem(entry).is_some_and(|odd| odd != 0) => {
                format!("entries of {entry} bytes on this bus")
            }
            _ => continue,
        };
        findings.error("property-value", path, format!("{name} must hold {wanted}"));
    }
}

fn judge_methods(node: &Node, findings: &mut Findings) {
    let kind = node.property("device_type").map(|kind| value::first_string(&kind.value));
    let mut needs = Vec::new();
    if let Some((kind, methods)) = METHODS.iter().find(|(name, _)| Some(name.as_bytes()) == kind) {
        needs.extend(methods.iter().map(|&method| (method, format!("a {kind} device"))));
    } else if node.has_method("open") {
        needs.push(("close", "a package with open".into()));
    }
    if node.place.has_addressed_child {
        needs.push(("decode-unit", "a bus whose children have reg".into()));
    }
    for (method, who) in needs.into_iter().filter(|(method, _)| !node.has_method(method)) {
        let is_hidden = node.hidden.iter().any(|name| name.eq_ignore_ascii_case(method));
        let hint = if is_hidden { "; it is defined, but not external" } else { "" };
        let text = format!("{who} must have the method {method}{hint}");
        findings.error("missing-method", Some(&node.place.path), text);
    }
}
