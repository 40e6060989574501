//! `okvm ctl`: gives a served machine one order.

use std::path::PathBuf;

use okvm_formats::{
    control::{self, MAX_REQUEST, Order, State, Status},
    text,
};

use super::{PATIENCE, Served};
use crate::{
    exit::Failure,
    machine::screenshot,
    util::{files, stdio},
};

/// The arguments of `okvm ctl`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// An instance of okvm@.service, or a runtime directory
    vm: PathBuf,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Debug, clap::Subcommand)]
enum Verb {
    /// Tell what the machine is doing
    Status {
        /// As JSON
        #[arg(long)]
        json: bool,
    },
    /// Hold its processors still
    Pause,
    /// Let them go on
    Resume,
    /// Start it again, as at power-on
    Reset,
    /// Stop what the firmware is doing, and return to the ok prompt
    Break,
    /// Press the power button, and cut the power if that is not heeded in time
    Poweroff,
    /// Save the display's picture
    Screenshot {
        #[arg(value_name = "FILE.png")]
        file: PathBuf,
    },
    /// Run Forth at the ok prompt, and print its output
    Eval {
        #[arg(allow_hyphen_values = true)]
        text: String,
    },
}

/// Runs `okvm ctl`.
pub fn run(args: Args) -> Result<(), Failure> {
    let (answer, picture) = Served::find(&args.vm).ask(&order(&args.verb)?, PATIENCE)?;
    stdio::print(answer.output.unwrap_or_default().as_bytes())?;
    if let Some(error) = answer.error {
        return Err(Failure::guest(error));
    }
    match (args.verb, answer.status) {
        (Verb::Status { json: true }, Some(status)) => stdio::print(&control::line(status)),
        (_, Some(status)) => stdio::print(describe(&status).as_bytes()),
        (Verb::Screenshot { file }, _) => files::replace(&file, &picture),
        _ => Ok(()),
    }
}

fn order(verb: &Verb) -> Result<Order, Failure> {
    let order = match verb {
        Verb::Status { .. } => Order::Status,
        Verb::Pause => Order::Pause,
        Verb::Resume => Order::Resume,
        Verb::Reset => Order::Reset,
        Verb::Break => Order::Break,
        Verb::Poweroff => Order::Poweroff,
        Verb::Screenshot { file } => screenshot::check_name(file).map(|()| Order::Screenshot)?,
        Verb::Eval { text } => Order::Eval { text: text::tidy(text) },
    };
    if control::line(&order).len() as u64 > MAX_REQUEST {
        return Err(Failure::input(format!("the text is over {} KiB", MAX_REQUEST >> 10)));
    }
    Ok(order)
}

fn describe(status: &Status) -> String {
    let Status { accel, pid, uptime, resets, .. } = status;
    let accel = text::printable(accel);
    let state = format!("{:?}", status.state).to_lowercase();
    let stage = Status { state: State::Running, ..status.clone() }.summary();
    format!(
        "state:  {state}\nstage:  {stage}\naccel:  {accel}\npid:    {pid}\nuptime: {uptime} s\n\
         resets: {resets}\n"
    )
}
