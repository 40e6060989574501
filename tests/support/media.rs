//! What the tests of disks, CDs and tapes share: recognisable bytes, and a way to get them out.

use std::{fs, path::Path};

use tempfile::{NamedTempFile, TempPath};

use super::{Files, Okvm, succeed, tool};

/// Words that call methods of the device that `use` opened last.
const WORDS: &str = r#"
0 value used
: must-open ( path$ -- ihandle ) 2dup open-dev ?dup if nip nip else type abort then ;
: use ( path$ -- ) used if used close-dev then must-open to used ;
: ask ( ... method$ -- ... ) used $call-method ;
: seek ( lo hi -- status ) " seek" ask ;
: read ( len -- actual ) load-base swap " read" ask ;
: write ( addr len -- actual ) " write" ask ;
"#;

/// Bytes that differ from place to place, and from seed to seed.
pub fn noise(seed: u32, len: usize) -> Vec<u8> {
    let next = |state: &u32| Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    std::iter::successors(Some(seed), next).skip(1).map(|n| (n >> 24) as u8).take(len).collect()
}

/// A sparse file of zeros.
pub fn blank(size: u64) -> TempPath {
    let file = NamedTempFile::new().unwrap();
    file.as_file().set_len(size).unwrap();
    file.into_temp_path()
}

/// A path with an option's suffixes.
pub fn suffixed(path: &Path, suffixes: &str) -> String {
    format!("{},{suffixes}", path.display())
}

impl Files {
    /// An ISO 9660 image, made with these options of mkisofs.
    pub fn iso(&self, options: &[&str]) -> TempPath {
        let (image, mut xorriso) = (blank(0), tool("xorriso", "xorriso"));
        xorriso.env("LC_ALL", "C.UTF-8").args(["-as", "mkisofs", "-quiet"]).args(options);
        succeed(xorriso.arg("-o").arg(&image).arg(self.path()));
        image
    }
}

impl Okvm {
    /// Runs Forth that may use [`WORDS`], and gives the words that it prints, one space apart.
    #[track_caller]
    pub fn probe(self, source: &str) -> String {
        let printed = self.eval(WORDS).eval(source).output().exits(0).stdout;
        printed.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Asserts that each device specifier gives these bytes, both to `read` in pieces of an odd size
    /// and to `load`. The guest copies them to a further disk, which gets the alias `out`.
    #[track_caller]
    pub fn assert_reads(self, out: &str, wanted: &[(String, &[u8])]) {
        let total: usize = wanted.iter().map(|(_, bytes)| 2 * bytes.len()).sum();
        let scratch = blank((total as u64 + 1).next_multiple_of(512));
        let mut source = format!(
            r#"" {out}" must-open value out
            : keep ( len -- len ) load-base over " write" out $call-method over <> abort" full" ;
            : by-read ( -- ) 0 begin 10001 read dup 0> while keep + repeat drop .d ;
            : by-load ( -- ) load-base " load" ask keep .d ;
            "#
        );
        source.extend(wanted.iter().map(|(path, _)| format!("\" {path}\" use by-read by-load\n")));
        let lengths = self.option("--disk", suffixed(&scratch, "format=raw")).probe(&source);
        let (copied, mut lengths) = (fs::read(&scratch).unwrap(), lengths.split(' '));
        let mut rest = copied.as_slice();
        for (path, bytes) in wanted.iter().flat_map(|file| [file; 2]) {
            assert_eq!(lengths.next(), Some(&*bytes.len().to_string()), "the length of {path}");
            assert!(rest.split_off(..bytes.len()) == Some(bytes), "the bytes of {path}");
        }
    }
}
