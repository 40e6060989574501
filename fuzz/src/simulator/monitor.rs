//! The simulated monitor: the far end of the link and of the serial line, and the user there.

use std::{collections::VecDeque, io::Write, panic::resume_unwind, sync::LazyLock, time::Duration};

use okvm_abi::{
    debug::Order,
    link::{self, Events, MAX_CHUNK, Outcome, Plan, Reply, Request},
};

use super::Ended;

static SHOWS_CONSOLE: LazyLock<bool> =
    LazyLock::new(|| std::env::var_os("OKVM_FUZZ_CONSOLE").is_some());

pub(super) struct Monitor {
    pub(super) plan: Plan,
    pub(super) file: Vec<u8>,
    pub(super) input: VecDeque<u8>,
    pub(super) orders: VecDeque<Order>,
    pub(super) patience: Duration,
    pub(super) breaks_left: usize,
    pub(super) last_break: Duration,
}

impl Monitor {
    pub(super) fn print(&self, bytes: &[u8]) {
        if *SHOWS_CONSOLE {
            std::io::stderr().write_all(bytes).unwrap();
        }
    }

    fn breaks(&mut self, now: Duration) -> bool {
        if now < self.last_break + self.patience {
            return false;
        }
        assert!(self.breaks_left > 0, "the firmware does not come back to its prompt");
        (self.breaks_left, self.last_break) = (self.breaks_left - 1, now);
        true
    }

    pub(super) fn answer(&mut self, request: &Request, now: Duration) -> Reply {
        assert!(link::encode(request).is_some(), "a request does not fit the mailbox");
        match request {
            Request::Plan => return Reply::Plan(self.plan.clone()),
            Request::NextScript => return Reply::Script(None),
            Request::ReadFile { offset, .. } => {
                let rest = self.file.get(*offset as usize..).unwrap_or_default();
                return Reply::Bytes(rest[..rest.len().min(MAX_CHUNK)].into());
            }
            Request::Poll | Request::HoldInput => {
                return Reply::Events(Events {
                    abort: *request == Request::Poll && self.breaks(now),
                    command: false,
                    input_delivered: true,
                    input_ended: self.input.is_empty(),
                    terminal: self.plan.terminal,
                });
            }
            Request::Debug(_) => {
                let order = Reply::Order(self.orders.pop_front().unwrap_or(Order::Pass));
                assert!(link::encode(&order).is_some(), "an order does not fit the mailbox");
                return order;
            }
            Request::Print(bytes) => self.print(bytes),
            Request::ReturnInput(bytes) => {
                bytes.iter().rev().for_each(|&byte| self.input.push_front(byte));
            }
            Request::Store(settings) => assert!(okvm_abi::settings::fits(settings)),
            Request::Finish(Outcome::Failed(cause)) if cause.contains("firmware cannot start") => {
                panic!("{cause}")
            }
            Request::Finish(_) | Request::Reset { .. } | Request::HandOver(_) => {
                resume_unwind(Box::new(Ended))
            }
            _ => {}
        }
        Reply::Done
    }
}
