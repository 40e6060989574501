//! Sound FCode programs, for the harnesses that read source or FCode to start from.

use okvm_fcode::tokenizer::{Failure, Loader, Options, Source, Tokenized, tokenize};

/// Short sources that between them use every kind of definition, branch and directive.
pub const SOURCES: [&str; 12] = [
    "fcode-version3 \" card\" device-name my-address my-space 100 reg fcode-end",
    "fcode-version1 headers 0 value v variable w defer d 8 buffer: b create c 1 , 2 c, \
     struct 4 field f constant k ' dup to d 5 to v v d w ! b f @ fcode-end",
    "fcode-version2 external : a 4 0 ?do i 2 = if leave else i . then loop ; \
     : b begin dup while 1 - repeat case 0 of a endof 1 of .\" one\" endof endcase ; 3 b fcode-end",
    "start1 0 if 1 else 2 then 3 0 do i drop 2 +loop begin 1 - dup 0= until drop end0",
    "fcode-version3 new-device \" kid\" device-name 7 instance value n instance defer d external \
     : open n 0<> ; : close ; finish-device 5 encode-int \" a\"(00 ff)\" encode-bytes encode+ \
     \" p\" property fcode-end",
    "f[ 1234 1111 030000 ]f pci-header fcode-version3 \" rom\" device-name fcode-end pci-end",
    "not-last-image f[ 1 2 3 ]f pci-header start1 end0 pci-end last-image\n\
     f[ 4 5 6 ]f pci-header start4 offset16 fload part end1 pci-end",
    "start1 [macro] twice dup +\nalias copy dup f[ 3 constant x x 0= ]f [if] 1 [else] 2 twice \
     [then] [ifdef] NAME [defined] NAME\n[then] [ifexist] copy copy [then] h# ff ascii a end0",
    "[flag] local-values start1 : {push-locals} 2drop ; : {pop-locals} drop ; : _{local} ; \
     : l { a b | c } a b + -> c c recurse ; encode-file part fold-checksum end0",
    "start1 : t 1 0 / ; ['] t catch drop 47 get-token drop 0 801 set-token 10 alloc-mem \
     dup 10 0 fill 1 over l! 10 free-mem \" 1 2 +\" evaluate \"  \" find-package drop end0",
    "[flag] apple-locals start1 : l { a b ; c -- d } a b + -> c c ; 1 2 l drop \
     : save r> base @ >r >r ; : restore r> r> base ! >r ; : both save restore ; both end0",
    "[flag] sun fcode-version2 [define] x depend-load x part th 10 td 10 1. <# #s #> \
     : a push-hex ahead 1 then pop-base ; lvariable v fcode-end",
];

/// The project's drivers for real cards.
pub const DRIVERS: [&str; 3] = [
    include_str!("../../drivers/fcode/bochs-display.fth"),
    include_str!("../../drivers/fcode/e1000.fth"),
    include_str!("../../drivers/fcode/nvme.fth"),
];

/// The files that a source can name. `main` is the source itself.
struct Files<'a>(&'a str);

impl Loader for Files<'_> {
    fn source(&mut self, name: &str, _: &str) -> Result<Source, String> {
        let text = match name {
            "main" => self.0,
            "part" => "1 2 + drop",
            "pci.fth" => include_str!("../../drivers/fcode/pci.fth"),
            _ => return Err("no such file".into()),
        };
        Ok(Source::new(name, text))
    }

    fn binary(&mut self, name: &str, _: &str) -> Result<Vec<u8>, String> {
        Ok(name.repeat(100).into())
    }
}

/// Tokenizes `text`.
pub fn assemble(text: &str) -> Result<Tokenized, Failure> {
    let symbols = vec![("NAME".into(), Some("1 2 +".into()))];
    tokenize(
        Source::new("main", text),
        &Options { symbols, ..Options::default() },
        &mut Files(text),
    )
}

/// The FCode or the ROM of each source.
pub fn assembled<'a>(sources: &'a [&str]) -> impl Iterator<Item = Vec<u8>> + 'a {
    sources.iter().map(|text| assemble(text).unwrap_or_else(|failure| panic!("{failure}")).bytes)
}

/// A register model with every key that an SBus card's may have.
pub const MODEL: &str = "[[register]]\nname = 'go'\noffset = 0\nsize = 2\nvalue = 0x1234\n\
    [[register]]\noffset = 3\nsize = 1\nreads = [0, 0x80]\nrepeat = true\n\
    [[register]]\noffset = 0x10\nsize = 8\nfirst = 1\nread-only = 2\nwrite-1-to-clear = 4\n\
    [[register.change]]\nclear = 1\nafter-reads = 3\n\
    [[register.change]]\nset = 4\nafter-write = 'go'\nwith-bits = 1\n\
    [[register.change]]\nset = 2\nafter-write = 3\nwith-value = 0xff\n";
