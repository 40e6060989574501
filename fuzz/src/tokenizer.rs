//! The tokenizer.

use std::sync::LazyLock;

use okvm_fcode::TOKENS;

use crate::{
    programs::{DRIVERS, SOURCES, assemble},
    words::Words,
};

/// The tokenizer's own words, and some names for them to define.
const DIRECTIVES: &str = r#"fcode-version1 fcode-version2 fcode-version3 fcode-end fold-checksum
    offset8 : ; buffer: constant create defer field value variable headerless headers external
    recursive recurse ' ['] to { | } -> if else then begin while repeat until again do ?do loop
    +loop leave case of endof endcase " s" ." .( abort" encode-file [input-file-name] [line-number]
    \ ( ) multi-line f[ ]f fload main part alias [macro] overload global-definitions
    device-definitions reset-symbols hex decimal octal h# d# o# b# a# al# ascii control f[']
    fliteral fcode-push fcode-pop fcode-reset [if] [ifdef] [ifndef] [ifexist] [ifnexist] [else]
    [then] [defined] NAME pci-header pci-end pci-revision last-image not-last-image set-last-image
    save-image [message] message" [fcode-date] [fcode-time] [function-name] [flag] local-values
    show-flags emit-byte emit-fcode pad-to next-fcode new-device finish-device instance ?leave
    spaces allot accept apple-locals sun firmworks ifdef-words -- th td binary ahead internal reveal
    lvariable [define] [undef] depend-load silent on off begin-tokenizing end-tokenizing build-now
    package( )package push-hex pop-base htrap 1. a b c"#;

static WORDS: LazyLock<Words> = LazyLock::new(|| {
    let directives = (0..4).flat_map(|_| DIRECTIVES.split_whitespace());
    Words::new(directives.chain(TOKENS.iter().map(|token| token.name)))
});

/// Any source gives bytes, or errors that have a place in it.
pub fn run(data: &[u8]) {
    let text = String::from_utf8_lossy(&WORDS.expand(data)).into_owned();
    match assemble(&text) {
        Ok(output) => assert!(output.bytes.len() <= okvm_fcode::rom::MAX_SIZE),
        Err(failure) => {
            let lines = 1..=text.split(['\n', '\r']).count();
            let own = failure.diagnostics.iter().filter(|diagnostic| diagnostic.file == "main");
            assert!(own.clone().all(|d| lines.contains(&d.line)), "{failure}\nin\n{text}");
            assert!(!failure.to_string().is_empty());
        }
    }
}

/// Sources that use every kind of directive, and a real driver.
pub fn seeds() -> Vec<Vec<u8>> {
    WORDS.shrink(SOURCES.into_iter().chain([DRIVERS[0]]))
}
