//! Non-volatile storage for the configuration variables (clause 7.4.4), in a host file.

pub mod command;
mod file;

pub use file::NvramFile;
