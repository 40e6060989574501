//! Checks that each function of the Rust library reaches its service, with its arguments in order.
//! The C files beside this one check the services themselves.

#![no_std]
#![no_main]

use core::{
    ffi::CStr,
    fmt::Write,
    panic::PanicInfo,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use okvm_prom::{self as prom, Cell, Error, Ihandle, Phandle};

prom::entry!(main);

unsafe extern "C" {
    fn _start();
}

/// What `chain` is to free.
static STAGE: AtomicUsize = AtomicUsize::new(0);

fn say(text: impl core::fmt::Display) {
    let _ = Ihandle::chosen(c"stdout").map(|mut console| writeln!(console, "{text}"));
}

/// Answers a call of one argument with 0 and 7.
unsafe extern "C" fn seven(array: *mut Cell) -> isize {
    // SAFETY: each call that reaches this has one argument, and room for two results.
    unsafe { (*array.add(2), *array.add(4), *array.add(5)) = (2, 0, 7) };
    0
}

fn check_tree(chosen: Phandle) -> prom::Result {
    let (mut text, mut name) = ([0; 64], [0; 32]);
    assert!(prom::test(c"peer") && !prom::test(c"nonsense"));
    assert_eq!((chosen.parent(), chosen.child()), (Phandle::root(), None));
    assert_eq!(Phandle::find(c"/absent"), None);
    assert_eq!(chosen.set_property(c"test,a", &[0, 0, 1, 2, 3])?, 5);
    assert_eq!((chosen.property_len(c"test,a")?, chosen.int(c"test,a")?), (5, 0x102));
    assert_eq!(chosen.property_len(c"absent"), Err(Error::Failed));
    assert_eq!(chosen.next_property(c"", &mut name), Some(c"name"));
    assert_eq!((prom::canon(c"/memory", &mut text)?, &text[..9]), (9, &b"/memory@0"[..]));
    Ok(())
}

fn check_devices() -> prom::Result {
    let (disk, mut bytes) = (Ihandle::open(c"disk:0")?, [0; 4]);
    assert_eq!(disk.package(), Phandle::find(c"disk"));
    assert_eq!((disk.path(&mut bytes)? > 4, &bytes), (true, b"/pci"));
    disk.seek(3)?;
    assert_eq!((disk.write(b"ab")?, disk.seek(2), disk.read(&mut bytes)?), (2, Ok(()), 4));
    assert_eq!((bytes, disk.seek(1 << 32)), ([2, b'a', b'b', 5], Err(Error::Failed)));
    // SAFETY: the method only gives a number.
    assert_eq!(unsafe { disk.call(c"block-size", &[]) }, Ok([512]));
    assert_eq!((disk.close(), disk.close()), (Ok(()), Err(Error::Call)));
    assert_eq!(Ihandle::open(c"/absent"), Err(Error::Failed));
    prom::quiesce()
}

fn check_forth() -> prom::Result {
    let before = prom::milliseconds()?;
    assert_eq!(prom::set_callback(Some(seven))?, 0);
    prom::set_symbol_lookup(Some(seven), None)?;
    // SAFETY: these commands change no memory of the client's.
    unsafe {
        assert_eq!(prom::interpret(c"/mod 5 ms", &[5, 17]), Ok([3, 2]));
        assert_eq!(prom::interpret::<0>(c"-9 throw", &[]), Err(Error::Thrown(-9)));
        assert_eq!(prom::interpret(c"0 1 \" any\" $callback sym any", &[]), Ok([7, 1, 7]));
    }
    assert!(prom::milliseconds()? >= before + 5);
    Ok(())
}

fn run(arguments: &[u8]) -> prom::Result {
    let (chosen, mut bootargs) = (Phandle::find(c"/chosen").ok_or(Error::Failed)?, [0; 32]);
    chosen.property(c"bootargs", &mut bootargs)?;
    if CStr::from_bytes_until_nul(&bootargs) == Ok(c"passed") {
        say(format_args!("All checks passed at {} bits", usize::BITS));
        return Ok(());
    }
    if arguments == b"stage 2" {
        // SAFETY: nothing uses the page.
        unsafe { prom::release(prom::claim(STAGE.load(Relaxed), 4096, 0)?, 4096) }?;
        return Err(prom::boot(c"client passed"));
    }
    check_tree(chosen).and(check_devices()).and(check_forth())?;
    say("Type `go`");
    prom::enter()?;
    let page = prom::claim(0, 4096, 4096)?;
    STAGE.store(page as usize, Relaxed);
    // SAFETY: this program can start again.
    Err(unsafe { prom::chain(page, 4096, _start as *const () as usize, b"stage 2") })
}

fn main(arguments: &[u8]) {
    assert_eq!(run(arguments), Ok(()));
}

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    say(format_args!("FAILED {info}"));
    prom::exit()
}
