//! Serves one client of the control socket: reads its order, carries it out, and answers.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::net::UnixStream,
    time::Duration,
};

use okvm_abi::link::Terminal;
use serde_json::Value;

use super::service::Service;
use crate::{
    control::protocol::{self, Answer, MAX_REQUEST, Order, Stage, State, VERSION},
    screenshot,
};

/// How long a client may be silent or deaf, and how long the machine may take to obey.
const PATIENCE: Duration = Duration::from_secs(30);

pub fn serve(mut stream: &UnixStream, service: &Service) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut line = Vec::new();
    BufReader::new(stream.take(MAX_REQUEST + 1)).read_until(b'\n', &mut line)?;
    let _debt = service.owe();
    let mut picture = Vec::new();
    let answer = parse(&line).and_then(|order| obey(order, service, &mut picture));
    stream.write_all(&protocol::line(answer.unwrap_or_else(Answer::error)))?;
    stream.write_all(&picture)
}

fn parse(line: &[u8]) -> Result<Order, String> {
    if line.len() as u64 > MAX_REQUEST {
        return Err(format!("the request is over {} KiB", MAX_REQUEST >> 10));
    }
    let bad = |error| format!("bad request: {error}");
    let request: Value = serde_json::from_slice(line).map_err(bad)?;
    if request["version"] != VERSION {
        return Err(format!("the request must have \"version\":{VERSION}"));
    }
    serde_json::from_value(request).map_err(bad)
}

fn obey(order: Order, service: &Service, picture: &mut Vec<u8>) -> Result<Answer, String> {
    let (status, mut answer) = (service.status(), Answer::default());
    let in_time = |done: bool| done.then_some(()).ok_or("the monitor does not respond");
    match order {
        Order::Status => answer.status = Some(status),
        Order::Poweroff => service.power_off(),
        Order::Break => service.handle.send_break(),
        Order::Resize { columns, rows } => {
            service.resize(Terminal { columns: columns.max(2), rows: rows.max(2) });
        }
        Order::Screenshot => {
            *picture = screenshot::take(&service.handle).map_err(|failure| failure.message)?;
            answer.length = Some(picture.len());
        }
        _ if status.state == State::Stopping => return Err("the machine is stopping".into()),
        Order::Pause | Order::Resume => {
            service.set_paused(matches!(order, Order::Pause));
            in_time(service.handle.responds(PATIENCE))?;
        }
        Order::Reset => in_time(service.reset(PATIENCE))?,
        Order::Eval { .. } if status.state == State::Paused => {
            return Err("the machine is paused; resume it first".into());
        }
        Order::Eval { .. } if status.stage == Stage::Client => {
            return Err("a client program has control, and eval needs the ok prompt".into());
        }
        Order::Eval { text } => answer = service.evaluator.evaluate(text),
    }
    Ok(answer)
}
