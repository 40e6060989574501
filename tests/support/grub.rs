//! Lays out Debian's GRUB.

use std::{collections::BTreeSet, fs, io::Write, path::Path, process::Command};

use tempfile::NamedTempFile;

use super::{Files, disk::UUID, succeed, tool};

const MODULES: &str = "/usr/lib/grub/i386-ieee1275";

impl Files {
    /// Adds /boot/grub, with a core image that looks for it on the GRUB device `root`, such as
    /// `ieee1275/disk,gpt1`, by the help of these built-in modules.
    ///
    /// It has only the modules that `config` and a few common commands need. GRUB searches the
    /// folder for each module, which takes half a minute in all where KVM interprets it.
    pub fn with_grub(self, root: &str, built_in: &[&str], config: &str) -> Self {
        let prefix = format!("({root})/boot/grub");
        self.with_core(
            mkimage().args(["-p", &prefix]).args(built_in),
            config,
            Some(&needed_by(config)),
        )
    }

    /// Adds /boot/grub as grub-install leaves it on ext and MBR: the core searches for the UUID.
    pub fn with_installed_grub(self, config: &str) -> Self {
        let mut search = NamedTempFile::new().unwrap();
        writeln!(search, "search.fs_uuid {UUID} root\nset prefix=($root)'/boot/grub'").unwrap();
        let mut mkimage = mkimage();
        mkimage.args(["-p", "/boot/grub", "ext2", "part_msdos", "search_fs_uuid", "-c"]);
        self.with_core(mkimage.arg(search.path()), config, None)
    }

    fn with_core(
        self,
        mkimage: &mut Command,
        config: &str,
        only: Option<&BTreeSet<String>>,
    ) -> Self {
        let files = self.with("boot/grub/grub.cfg", config);
        let folder = files.join("boot/grub/i386-ieee1275");
        fs::create_dir(&folder).unwrap();
        let wanted = |module: &str| only.is_none_or(|only| only.contains(module));
        for file in fs::read_dir(MODULES).expect("install grub-ieee1275-bin") {
            let name = file.unwrap().file_name().into_string().unwrap();
            if name == "command.lst" {
                let commands = list(&name).into_iter().filter(|(_, module)| wanted(module));
                let lines: String =
                    commands.map(|(command, module)| format!("{command}: {module}\n")).collect();
                fs::write(folder.join(name), lines).unwrap();
            } else if name.ends_with(".lst") || name.strip_suffix(".mod").is_some_and(wanted) {
                fs::copy(Path::new(MODULES).join(&name), folder.join(name)).unwrap();
            }
        }
        succeed(mkimage.arg("-o").arg(folder.join("core.elf")));
        files
    }
}

/// The lines of one of GRUB's lists, split at their colons.
fn list(name: &str) -> Vec<(String, String)> {
    let text =
        fs::read_to_string(Path::new(MODULES).join(name)).expect("install grub-ieee1275-bin");
    let pairs = text.lines().filter_map(|line| line.split_once(':'));
    pairs.map(|(key, value)| (key.into(), value.trim().into())).collect()
}

/// The modules that a configuration names, by themselves or by their commands, and all that they need.
fn needed_by(config: &str) -> BTreeSet<String> {
    let text = format!("normal hello halt echo exit reboot ls cat {config}");
    let words: BTreeSet<&str> = text.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let commands = list("command.lst")
        .into_iter()
        .filter(|(command, _)| words.contains(command.trim_start_matches('*')));
    let mut needed: BTreeSet<String> =
        commands.map(|(_, module)| module).chain(words.iter().map(|&word| word.into())).collect();
    let dependencies = list("moddep.lst");
    loop {
        let known = needed.len();
        for (module, others) in &dependencies {
            if needed.contains(module) {
                needed.extend(others.split_whitespace().map(String::from));
            }
        }
        if needed.len() == known {
            return needed;
        }
    }
}

fn mkimage() -> Command {
    let mut command = tool("grub-mkimage", "grub-common");
    command.args(["-O", "i386-ieee1275"]);
    command
}

impl Files {
    /// Adds core.elf, which has its modules and this configuration within, and so needs no disk.
    pub fn with_lone_grub(self, config: &str) -> Self {
        let files = self.with("grub.cfg", config);
        let mut mkimage = mkimage();
        mkimage.current_dir(files.path()).args(["-p", "/", "-c", "grub.cfg", "-o", "core.elf"]);
        succeed(mkimage.args(["echo", "halt"]));
        files
    }
}
