//! The `okvm` command.

fn main() {}
