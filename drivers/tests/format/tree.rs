//! A folder of awkward files, and the check that a volume holds the same as the host.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;

use okvm_drivers::format::{Error, Kind};

use crate::support::{Image, KIB, MIB, Mount, Scratch, assert_fails, noise};

pub const DEEP: &str = "a/b/c/d/e/f/g/h/i/j/k/l/m/n/o/p/q/r";

/// Fills `tree` with what every format can hold.
pub fn portable() -> Scratch {
    let scratch = Scratch::new();
    for size in [0, 1, 59, 60, 61, 100, 511, 512, 513, 4096, 13 * KIB, 300 * KIB + 7] {
        scratch.write(&format!("tree/sizes/{size}.bin"), noise(size));
    }
    for name in ["UPPER.TXT", "lower.txt", "Mixed.Txt", "thirteen.char", "two words.a.b", ".dot"] {
        scratch.write(&format!("tree/{name}"), name);
    }
    for name in
        ["Grüße aus Köln.txt", "日本語のファイル", "Привет.cfg", "é.txt", &"long".repeat(25)]
    {
        scratch.write(&format!("tree/names/{name}"), name);
    }
    for number in 0..120 {
        scratch.write(&format!("tree/many/{number} of many names.mod"), number.to_string());
    }
    for name in ["1", "2", "3", "4", "5", "6"] {
        scratch.write(&format!("tree/few/{name}"), name);
    }
    scratch.write(&format!("tree/{DEEP}/bottom"), "deep");
    scratch.sh("mkdir tree/empty; touch -d '2024-02-29 13:05:08' tree/lower.txt");
    scratch
}

/// Adds links, a pipe, holes and the longest name.
pub fn posix() -> Scratch {
    let scratch = portable();
    for offset in [5, 20 * KIB, 300 * KIB - 1, MIB] {
        scratch.write_at("tree/sparse", offset, &noise(5000));
    }
    scratch.write(&format!("tree/names/{}", "n".repeat(255)), "longest");
    scratch.write("tree/names/😀", "beyond sixteen bits");
    scratch.write("tree/Lower.txt", "another file");
    let long = format!("{}../names/{}", "../sizes/".repeat(40), "n".repeat(255));
    let medium = format!("../names/{}", "long".repeat(25));
    fs::create_dir(scratch.path("tree/links")).unwrap();
    for (name, target) in [
        ("relative", "../lower.txt"),
        ("absolute", "/sizes/1.bin"),
        ("chain", "./relative"),
        ("folder", "../a/b/c"),
        ("medium", &medium),
        ("long", &long),
        ("loop", "loop"),
        ("dangling", "nowhere"),
    ] {
        symlink(target, scratch.path("tree/links").join(name)).unwrap();
    }
    scratch.sh("truncate -s 1500K tree/sparse; mkfifo tree/pipe; ln tree/UPPER.TXT tree/hard");
    scratch
}

impl Mount<Image> {
    /// Compares every name, kind, size, file time, link and byte with those in `tree`.
    pub fn assert_same(&mut self, scratch: &Scratch) {
        self.assert_same_folder(&scratch.path("tree"), "");
        let dated = self.volume.metadata(&mut self.medium, b"lower.txt").unwrap();
        assert_eq!(dated.modified.unwrap().to_string(), "2024-02-29 13:05:08");
        assert_eq!(self.read(r"\a\.\b\\..\..\..\few/1").unwrap(), b"1");
        assert_eq!(self.read("few/7"), Err(Error::NotFound));
        assert_eq!(self.read("few/1/"), Err(Error::NotADirectory));
        assert_eq!(self.list("few/1"), Err(Error::NotADirectory));
        assert_eq!(self.read("few"), Err(Error::IsADirectory));
    }

    fn assert_same_folder(&mut self, host: &Path, folder: &str) {
        let mut names = self.names(folder);
        names.retain(|name| !matches!(name.as_str(), "lost+found" | "rr_moved"));
        let listed = fs::read_dir(host).unwrap().map(|entry| entry.unwrap().file_name());
        let mut expected: Vec<_> = listed.map(|name| name.into_string().unwrap()).collect();
        expected.sort();
        assert_eq!(names, expected, "in {folder}");
        for entry in self.list(folder).unwrap().iter().filter(|entry| names.contains(&entry.name)) {
            let (host, path) = (host.join(&entry.name), format!("{folder}/{}", entry.name));
            let real = host.symlink_metadata().unwrap();
            match entry.metadata.kind {
                Kind::Directory => self.assert_same_folder(&host, &path),
                Kind::Link => {
                    assert_eq!(entry.target.as_deref(), host.read_link().unwrap().to_str())
                }
                Kind::Special => assert!(!real.is_file() && !real.is_dir() && !real.is_symlink()),
                Kind::File => {
                    assert!(real.is_file(), "{path}");
                    assert_eq!(entry.metadata.size, real.len(), "{path}");
                    // FAT counts in steps of two seconds.
                    let modified = entry.metadata.modified.unwrap().seconds();
                    assert!(modified.abs_diff(real.mtime()) < 2, "{path}");
                    self.assert_holds(&path, &fs::read(host).unwrap());
                }
            }
        }
    }

    pub fn assert_links_are_followed(&mut self) {
        assert_eq!(self.read("links/chain").unwrap(), b"lower.txt");
        assert_eq!(self.read("links/absolute").unwrap(), noise(1));
        assert_eq!(self.read("links/medium").unwrap(), "long".repeat(25).as_bytes());
        assert_eq!(self.read("links/long").unwrap(), b"longest");
        assert_eq!(self.names("links/folder"), ["d"]);
        assert_eq!(self.names("links/folder/.."), ["c"]);
        assert_eq!(self.read("links/dangling"), Err(Error::NotFound));
        assert_eq!(self.read("pipe"), Err(Error::NotAFile));
        assert_fails(self.read("links/loop"), "loop");
    }
}
