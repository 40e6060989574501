//! Variants of the source language, under the names that `toke -f` gives them, and the vendors'.

use alloc::{format, string::String, vec::Vec};

#[derive(Clone, Copy)]
pub(super) enum Flag {
    LocalValues,
    AppleLocals,
    LvLegacySeparator,
    LvLegacyMessage,
    AbortQuote,
    SunAbortQuote,
    AbortQuoteThrow,
    StringRemarkEscape,
    HexRemarkEscape,
    CStyleStringEscape,
    AlwaysHeaders,
    AlwaysExternal,
    WarnIfDuplicate,
    ObsoleteFcodeWarning,
    TraceConditionals,
    UpperCaseTokenNames,
    LowerCaseTokenNames,
    BigEndPciRevLevel,
    RetStkInterp,
    IfdefWords,
    Sun,
    FirmWorks,
}

/// Each flag, its name, and whether it starts on.
const FLAGS: [(Flag, &str, bool); 22] = [
    (Flag::LocalValues, "local-values", false),
    (Flag::AppleLocals, "apple-locals", false),
    (Flag::LvLegacySeparator, "lv-legacy-separator", true),
    (Flag::LvLegacyMessage, "lv-legacy-message", true),
    (Flag::AbortQuote, "abort-quote", true),
    (Flag::SunAbortQuote, "sun-abort-quote", true),
    (Flag::AbortQuoteThrow, "abort-quote-throw", true),
    (Flag::StringRemarkEscape, "string-remark-escape", true),
    (Flag::HexRemarkEscape, "hex-remark-escape", true),
    (Flag::CStyleStringEscape, "c-style-string-escape", true),
    (Flag::AlwaysHeaders, "always-headers", false),
    (Flag::AlwaysExternal, "always-external", false),
    (Flag::WarnIfDuplicate, "warn-if-duplicate", true),
    (Flag::ObsoleteFcodeWarning, "obsolete-fcode-warning", true),
    (Flag::TraceConditionals, "trace-conditionals", false),
    (Flag::UpperCaseTokenNames, "upper-case-token-names", false),
    (Flag::LowerCaseTokenNames, "lower-case-token-names", false),
    (Flag::BigEndPciRevLevel, "big-end-pci-rev-level", false),
    (Flag::RetStkInterp, "ret-stk-interp", true),
    (Flag::IfdefWords, "ifdef-words", false),
    (Flag::Sun, "sun", false),
    (Flag::FirmWorks, "firmworks", false),
];

/// A name that is no flag's.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "unknown flag {0:?}; the flags, which a leading \"no\" turns off, are {names}",
    names = FLAGS.map(|(_, name, _)| name).join(", ")
)]
pub struct UnknownFlag(String);

/// The state of every flag.
#[derive(Clone, Copy, Debug)]
pub struct Flags([bool; FLAGS.len()]);

impl Default for Flags {
    fn default() -> Self {
        let mut flags = [false; FLAGS.len()];
        for (flag, _, on) in FLAGS {
            flags[flag as usize] = on;
        }
        Self(flags)
    }
}

impl Flags {
    /// Turns on the flag `name`, or turns it off if the name begins with `no`.
    pub fn set(&mut self, name: &str) -> Result<(), UnknownFlag> {
        let lower = name.to_ascii_lowercase();
        let (bare, on) = lower.strip_prefix("no").map_or((&*lower, true), |bare| (bare, false));
        let found = FLAGS.iter().find(|(_, name, _)| *name == bare);
        let &(flag, ..) = found.ok_or_else(|| UnknownFlag(name.into()))?;
        // Names can have only one case, so the later choice replaces the earlier.
        if on && matches!(flag, Flag::UpperCaseTokenNames | Flag::LowerCaseTokenNames) {
            self.0[Flag::UpperCaseTokenNames as usize] = false;
            self.0[Flag::LowerCaseTokenNames as usize] = false;
        }
        self.put(flag, on);
        Ok(())
    }

    pub(super) fn put(&mut self, flag: Flag, on: bool) {
        self.0[flag as usize] = on;
        if on && matches!(flag, Flag::Sun | Flag::FirmWorks) {
            self.0[Flag::CStyleStringEscape as usize] = false;
            self.0[Flag::IfdefWords as usize] |= matches!(flag, Flag::FirmWorks);
        }
    }

    pub(super) fn follow_a_vendor(self) -> bool {
        self.has(Flag::Sun) || self.has(Flag::FirmWorks)
    }

    pub(super) fn has(self, flag: Flag) -> bool {
        self.0[flag as usize]
    }

    pub(super) fn describe(self) -> String {
        let state = |&(flag, name, _)| format!("{}{name}", if self.has(flag) { "" } else { "no" });
        FLAGS.iter().map(state).collect::<Vec<_>>().join(" ")
    }
}
