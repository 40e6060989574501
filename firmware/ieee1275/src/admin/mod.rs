//! The administration command group (clause 7.4).

pub(crate) mod banner;
pub(crate) mod boot;
mod browse;
mod files;
mod help;
pub(crate) mod script;
mod script_editor;
pub(crate) mod security;
pub(crate) mod selftest;
mod variables;

use okvm_forth::Result;

use crate::Firmware;

pub(crate) fn install(f: &mut Firmware) -> Result {
    let groups =
        [help::words(), banner::words(), browse::words(), script::words(), security::words()];
    groups.into_iter().for_each(|group| f.add_group(group));
    selftest::install(f)?;
    f.add_group(boot::words());
    f.add_group(files::words());
    variables::install(f);
    Ok(())
}
