//! A client that greets, and lists the device tree. docs/clients.md says how to build it.

#![no_std]
#![no_main]

use core::{fmt::Write, iter, panic::PanicInfo};

use okvm_prom::{Ihandle, Phandle};

okvm_prom::entry!(main);

fn main(_: &[u8]) {
    let mut console = Ihandle::chosen(c"stdout").expect("there is a console");
    let _ = writeln!(console, "Hello from a {}-bit Rust client", usize::BITS);
    list(console, Phandle::root());
}

/// Shows the paths of a node, its later siblings, and all below them.
fn list(mut console: Ihandle, first: Option<Phandle>) {
    for node in iter::successors(first, |node| node.peer()) {
        let mut path = [0; 256];
        let len = node.path(&mut path).unwrap_or(0).min(path.len());
        let _ = writeln!(console, "{}", path[..len].escape_ascii());
        list(console, node.child());
    }
}

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    if let Ok(mut console) = Ihandle::chosen(c"stdout") {
        let _ = writeln!(console, "{info}");
    }
    okvm_prom::exit()
}
