//! The start-up sequence (clauses 4.2 and 7.4.2), and the command interpreter that ends it.

use alloc::{boxed::Box, format, rc::Rc, string::String};

use okvm_abi::{
    link::{HostFile, Outcome, Plan, Reply, Request, Stage},
    quirk::Quirk,
};
use okvm_forth::{Behavior, Doc, Error, Group, Layout, Place, Result, error, throw, word};

use crate::{
    Firmware, System,
    admin::{self, banner, boot},
    bench::{self, Bench},
    client::{self, check, memory::PhysicalMemory},
    console::{self, Console, Line},
    debug,
    device::{self, Instances, RootCells, Tree, config},
    machine::Machine,
    monitor,
    platform::Platform,
    power, prompt, stall, timer,
};

/// Runs the firmware. `line` is the console until another is installed, and when that one fails.
/// `platform` makes the one that the plan asks for, and `build` creates the nodes of the built-in devices.
pub fn run(
    machine: Rc<dyn Machine>,
    line: Rc<dyn Line>,
    platform: impl FnOnce(&Plan) -> Rc<dyn Platform>,
    build: impl FnOnce(&mut Firmware) -> Result,
) -> ! {
    let plan = match machine.ask(&Request::Plan) {
        Reply::Plan(plan) => plan,
        _ => Plan::default(),
    };
    let f = &mut new_firmware(machine, line, platform(&plan), plan);
    if let Err(error) = initialize(f, build) {
        power::finish(&f.host, Outcome::Failed(format!("the firmware cannot start: {error}")));
    }
    timer::arm(&f.host, timer::TICK);
    start_up(f);
    if f.host.plan.check.is_some() {
        step(f, crate::fcode::report);
    }
    if f.host.plan.rebooting || !f.host.plan.scripted && !f.host.startup.interrupted {
        step(f, boot::auto_boot);
    }
    if f.host.plan.scripted { run_scripts(f) } else { interact(f) }
}

fn new_firmware(
    machine: Rc<dyn Machine>,
    line: Rc<dyn Line>,
    platform: Rc<dyn Platform>,
    plan: Plan,
) -> Firmware {
    let bench = Bench::new(machine.clone(), &plan.bench);
    let areas = machine.areas();
    let system = System {
        tree: Tree::default(),
        root_cells: if plan.quirks.has(Quirk::OneCell) {
            RootCells::One
        } else {
            platform.root_cells()
        },
        instances: Instances::default(),
        my_self: None,
        console: Console::new(line, plan.terminal),
        ram: PhysicalMemory::new(machine.ram(), platform.reserved(machine.ram()), &plan),
        heap_reserve: crate::system::heap_reserve(machine.heap_free()),
        packages: Default::default(),
        displays: Default::default(),
        fcode: Default::default(),
        config: config::Config::new(&plan),
        script: Default::default(),
        vendor: Default::default(),
        security: Default::default(),
        program: Default::default(),
        stepper: Default::default(),
        timer: Default::default(),
        startup: Default::default(),
        machine: bench.machine(),
        bench,
        stall: None,
        platform,
        plan,
    };
    let layout = Layout { system: areas.system, data: areas.data, pool: areas.pool };
    Firmware::new(machine.clone(), layout, machine.attention(), system)
}

fn initialize(f: &mut Firmware, build: impl FnOnce(&mut Firmware) -> Result) -> Result {
    bench::install(f);
    device::install(f)?;
    crate::fcode::install(f);
    f.add_group(timer::words());
    f.add_group(words());
    let status = f.new_system_variable();
    f.store(status, okvm_forth::IntoCell::into_cell(f.dictionary.builtin("noop")))?;
    f.category("start-up", "", |f| {
        let doc = Doc { effect: "--", help: "Defer: runs before each prompt" };
        f.add_builtin("status", doc, Behavior::Defer(Place::Fixed(status)), false)
    });
    console::install(f);
    crate::display::install(f)?;
    admin::install(f)?;
    client::install(f)?;
    admin::selftest::add_memory_test(f);
    crate::vendor::install(f)?;
    f.host.platform.clone().install(f)?;
    debug::install(f);
    build(f)?;
    f.dictionary.set_fence();
    Ok(())
}

fn start_up(f: &mut Firmware) {
    if config::flag(&f.host, "use-nvramrc?") {
        step(f, admin::script::run_stored);
    }
    if !f.host.startup.abbreviated {
        step(f, probe_all);
        step(f, console::install_console);
        if !f.host.plan.scripted {
            step(f, banner::show);
        }
    }
    if config::flag(&f.host, "diag-switch?") && !f.host.startup.interrupted {
        step(f, |f| admin::selftest::test(f, "/memory"));
    }
}

/// Does one part of start-up, or one command. Its failure is reported and stops nothing else.
fn step(f: &mut Firmware, work: impl FnOnce(&mut Firmware) -> Result) {
    let result = work(f);
    let Err(error) = stall::overrule(f, result) else { return };
    end_if_timed_out(f, &error);
    f.host.startup.interrupted |= error.code() == error::INTERRUPTED;
    let report = report(f, &error);
    f.recover(&error);
    if !error.is_silent() {
        // Only a second interruption can fail here, and then there is nothing to add.
        let _ = f.print_line(&report);
    }
    if error.code() != error::QUIT {
        check::error(&f.host, &error);
    }
}

fn report(f: &Firmware, error: &Error) -> String {
    format!("{error}{}", error.backtrace(&f.dictionary))
}

/// If the error is the monitor's last break, ends the run and says where the guest was.
fn end_if_timed_out(f: &Firmware, error: &Error) {
    if !monitor::is_time_out(&*f.host.machine, error) {
        return;
    }
    let place = match client::whereabouts(f) {
        Some(place) => place,
        None if f.host.program.at_prompt && report(f, error) == error.message() => {
            "the firmware was waiting at the ok prompt".into()
        }
        None => format!("the firmware was at work: {}", report(f, error)),
    };
    power::finish(&f.host, Outcome::Interrupted(place))
}

/// Resets the machine, and boots again what was loaded last.
pub fn reboot(f: &mut Firmware) -> ! {
    let line = f.host.startup.boot_line.take();
    let ordered = || f.host.plan.boot.clone().unwrap_or_default();
    let line = line.map(|line| if line.is_empty() { ordered() } else { line });
    power::reset(f, line)
}

/// Has `probe-all` probe a bus.
pub fn on_probe(f: &mut Firmware, probe: impl FnOnce(&mut Firmware) -> Result + 'static) {
    f.host.startup.probes.push_back(Box::new(probe));
}

fn probe_all(f: &mut Firmware) -> Result {
    f.host.machine.ask(&Request::Stage(Stage::Probing));
    let (active, instance) = (device::active(f).ok(), f.host.my_self.take());
    f.host.program.at_prompt = false;
    let mut result = Ok(());
    while let Some(probe) = f.host.startup.probes.pop_front() {
        result = result.and(probe(f));
    }
    result = result.and(f.host.platform.clone().probed(f));
    device::select(f, active);
    f.host.my_self = instance;
    result
}

fn run_scripts(f: &mut Firmware) -> ! {
    while let Reply::Script(Some(file)) = f.host.machine.ask(&Request::NextScript) {
        let result = run_script(f, &file);
        match stall::overrule(f, result) {
            Err(error) if error.code() == error::QUIT => f.recover(&error),
            Err(error) => fail(f, &error),
            Ok(()) => {}
        }
    }
    if let Err(error) = check::send_tree(f) {
        fail(f, &error);
    }
    power::power_off(&f.host)
}

fn fail(f: &Firmware, error: &Error) -> ! {
    end_if_timed_out(f, error);
    let outcome = if error.is_bad_input() { Outcome::BadInput } else { Outcome::Failed };
    power::finish(&f.host, outcome(report(f, error)))
}

fn run_script(f: &mut Firmware, file: &HostFile) -> Result {
    let Ok(size) = u32::try_from(file.size) else {
        throw!(NO_MEMORY, "{} is too large", file.name)
    };
    let mut read = false;
    let result = f.with_block(size, |f, text| {
        monitor::read_file(&*f.host.machine, file, text)?;
        read = true;
        f.include(&file.name, text)
    });
    result.map_err(|error| if read { error } else { error.context(&file.name) })
}

/// The command interpreter (clause 7.2).
fn interact(f: &mut Firmware) -> ! {
    loop {
        if !core::mem::replace(&mut f.host.program.at_prompt, true) {
            f.host.machine.ask(&Request::Stage(Stage::Prompt));
        }
        if !f.compiling() && !config::locked(&f.host) {
            step(f, |f| f.fresh_line().and_then(|()| show_status(f)));
        } else {
            step(f, Firmware::fresh_line);
        }
        step(f, prompt::command);
        debug::stepper::stop(f);
    }
}

/// Runs `status`. One that fails is unset, or it would spoil every prompt.
fn show_status(f: &mut Firmware) -> Result {
    let Some(status) = f.dictionary.builtin("status") else { return Ok(()) };
    f.execute(status).inspect_err(|_| {
        f.stack.set_depth(0);
        let _ = f.stack.push(f.dictionary.builtin("noop")).and_then(|()| f.store_to(status));
    })
}

fn words() -> Group<System> {
    let words = const {
        &[
            word("probe-all", "--", "Probe for plug-in devices, unless that is done", probe_all),
            word("reset-all", "--", "Reset the machine as at power-on", |f| power::reset(f, None)),
            word("power-off", "--", "Turn the machine off", |f| power::power_off(&f.host)),
        ]
    };
    Group { name: "start-up", title: "Start, reset and stop the machine", words }
}
