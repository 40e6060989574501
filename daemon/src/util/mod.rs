//! What every command needs of the host, and what knows nothing of machines.

pub mod expect;
pub mod files;
pub mod log;
pub mod stdio;
pub mod suggest;
pub mod threads;
