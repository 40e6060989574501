//! Serves one client of the control socket: reads its order, carries it out, and answers.

use std::{
    io::{self, ErrorKind, Read, Write},
    os::unix::net::UnixStream,
    time::{Duration, Instant},
};

use okvm_abi::link::Terminal;
use okvm_formats::control::{self, Answer, Order, Stage, State};

use super::service::Service;
use crate::machine::screenshot;

/// How long a client may take to ask or be deaf, and how long the machine may take to obey.
const PATIENCE: Duration = Duration::from_secs(30);
const DEAF_TO_BREAKS: &str = "a break has no effect: the guest, such as a kernel, has taken the \
                              processor over and does not call the firmware; use its console, \
                              `poweroff` or `reset`";

pub fn serve(mut stream: &UnixStream, service: &Service) -> io::Result<()> {
    stream.set_write_timeout(Some(PATIENCE))?;
    let order = control::read_request(Until { stream, deadline: Instant::now() + PATIENCE });
    let _debt = service.owe();
    let mut picture = Vec::new();
    let order = order.map_err(|error| error.to_string());
    let answer = order.and_then(|order| obey(order, service, &mut picture));
    stream.write_all(&control::line(answer.unwrap_or_else(Answer::error)))?;
    stream.write_all(&picture)
}

/// A stream whose reads share one deadline, so that dripping bytes gains a client no time.
struct Until<'a> {
    stream: &'a UnixStream,
    deadline: Instant,
}

impl Read for Until<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline.checked_duration_since(Instant::now());
        self.stream.set_read_timeout(Some(left.ok_or(ErrorKind::TimedOut)?))?;
        self.stream.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => ErrorKind::TimedOut.into(),
            _ => error,
        })
    }
}

fn obey(order: Order, service: &Service, picture: &mut Vec<u8>) -> Result<Answer, String> {
    let (status, mut answer) = (service.status(), Answer::default());
    let in_time = |done: bool| done.then_some(()).ok_or("the monitor does not respond");
    match order {
        Order::Status => answer.status = Some(status),
        Order::Poweroff => service.power_off(),
        Order::Break => match service.handle.deliver_break(PATIENCE) {
            Some(false) => return Err(DEAF_TO_BREAKS.into()),
            heard => in_time(heard.is_some())?,
        },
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_the_deadline_even_a_waiting_byte_is_not_read() {
        let (stream, mut client) = UnixStream::pair().unwrap();
        client.write_all(b"{").unwrap();
        let deadline = Instant::now() - Duration::from_millis(1);
        let refusal = control::read_request(Until { stream: &stream, deadline }).unwrap_err();
        assert_eq!(refusal.to_string(), "no whole request came: timed out");
    }
}
