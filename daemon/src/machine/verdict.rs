//! Tells whether a run that the firmware has ended did its job. A machine that powers off without
//! having run what it was given has not.

use okvm_abi::link::{Milestone, Outcome};
use okvm_formats::text;

use crate::{
    exit::{Failure, Status},
    options::Options,
};

/// The most characters that a message or a boot specifier from the guest may have.
const MAX_GUEST_TEXT: usize = 8192;

/// What has happened over all of a run's resets.
#[derive(Debug, Default)]
pub struct Verdict {
    /// The option whose program the scripts have yet to load.
    unloaded: Option<&'static str>,
    /// Why the machine did not boot by itself.
    not_booted: Option<String>,
    /// Somebody has given the prompt a command, and so has taken the run over.
    commanded: bool,
}

impl Verdict {
    pub fn new(options: &Options) -> Self {
        let program = options.client.as_ref().map(|_| "client");
        let program = program.or(options.boot.as_ref().map(|_| "boot"));
        let is_for_scripts = !options.sources().is_empty() && !options.scripts_replace_program;
        Self { unloaded: program.filter(|_| is_for_scripts), ..Self::default() }
    }

    pub fn reach(&mut self, milestone: Milestone) {
        match milestone {
            Milestone::Loading => self.unloaded = None,
            Milestone::NotBooted(why) => _ = self.not_booted.get_or_insert_with(|| safe(&why)),
            Milestone::Command => self.commanded = true,
        }
    }

    pub fn judge(&self, outcome: Outcome) -> Result<(), Failure> {
        Err(match (outcome, &self.not_booted, self.unloaded) {
            (Outcome::Failed(message), ..) => Failure::guest(safe(&message)),
            (Outcome::BadInput(message), ..) => Failure::input(safe(&message)),
            (Outcome::Interrupted(place), ..) => Failure::new(Status::TimedOut, safe(&place)),
            (Outcome::PoweredOff, Some(why), _) if !self.commanded => {
                Failure::guest(format!("the machine did not boot: {why}"))
            }
            (Outcome::PoweredOff, _, Some(option)) => Failure::input(format!(
                "the program that `{option}` names never ran, since `eval` and `script` take the \
                 place of booting; add the word `boot` as the last `eval`"
            )),
            (Outcome::PoweredOff, ..) => return Ok(()),
        })
    }
}

/// As much of a guest's text as is kept.
pub fn shorten(text: &str) -> String {
    text.chars().take(MAX_GUEST_TEXT).collect()
}

fn safe(message: &str) -> String {
    text::excerpt(&message.replace("\r\n", "\n"), MAX_GUEST_TEXT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guests_message_cannot_steer_the_terminal() {
        let failure = Verdict::default().judge(Outcome::Failed("\x1B[2Jgone".into())).unwrap_err();
        assert_eq!(failure, Failure::guest("\\u{1b}[2Jgone"));
    }
}
