//! Lays out Debian's GRUB.

use std::{fs, io::Write, process::Command};

use tempfile::NamedTempFile;

use super::{Files, disk::UUID, succeed, tool};

const MODULES: &str = "/usr/lib/grub/i386-ieee1275";

impl Files {
    /// Adds /boot/grub, with a core image that looks for it on the GRUB device `root`, such as
    /// `ieee1275/disk,gpt1`, by the help of these built-in modules.
    pub fn with_grub(self, root: &str, built_in: &[&str], config: &str) -> Self {
        let prefix = format!("({root})/boot/grub");
        self.with_core(mkimage().args(["-p", &prefix]).args(built_in), config)
    }

    /// Adds /boot/grub as grub-install leaves it on ext and MBR: the core searches for the UUID.
    pub fn with_installed_grub(self, config: &str) -> Self {
        let mut search = NamedTempFile::new().unwrap();
        writeln!(search, "search.fs_uuid {UUID} root\nset prefix=($root)'/boot/grub'").unwrap();
        let mut mkimage = mkimage();
        mkimage.args(["-p", "/boot/grub", "ext2", "part_msdos", "search_fs_uuid", "-c"]);
        self.with_core(mkimage.arg(search.path()), config)
    }

    fn with_core(self, mkimage: &mut Command, config: &str) -> Self {
        let files = self.with("boot/grub/grub.cfg", config);
        let folder = files.join("boot/grub/i386-ieee1275");
        fs::create_dir(&folder).unwrap();
        for module in fs::read_dir(MODULES).expect("install grub-ieee1275-bin") {
            let module = module.unwrap();
            if module.path().extension().is_some_and(|kind| kind == "mod" || kind == "lst") {
                fs::copy(module.path(), folder.join(module.file_name())).unwrap();
            }
        }
        succeed(mkimage.arg("-o").arg(folder.join("core.elf")));
        files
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
