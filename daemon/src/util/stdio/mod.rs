//! The process's standard streams, as a machine's console and as the log.

mod input;
mod output;
mod stream;
pub mod terminal;

pub use input::{ESCAPE, ESCAPE_HINT, feed_input, pieces as input};
pub use output::{await_output_closed, print, show, write_log};
