//! HFS, HFS+ and HFSX: the walk of [`crate::volumes`], from disks of those kinds alone.

#[path = "../../drivers/tests/format/hfs_plus_image.rs"]
mod hfs_plus_image;

use std::process::Command;

use okvm_drivers::format::Error;

pub use crate::volumes::run;
use crate::volumes::seeds::{disks, sound};
use hfs_plus_image::{HEADER, SIZE, journaled, volume_with, wrapped};

/// Hybrid CDs.
const RECIPES: [&str; 2] = [
    "genisoimage -no-pad -hfs -part -hfs-bless tree/folder -o img tree",
    "mkdir -p plus/folder; cp -a tree/fast tree/sparse plus; echo x >plus/folder/한é
     xorriso -as mkisofs -no-pad -R -hfsplus -apm-block-size 2048 -hfs-bless-by p /folder -o img plus",
];

/// HFS with a file in more pieces than its catalog record holds. Only hfsutils writes that, and
/// Debian 13 lacks it.
const FRAGMENTED: &str = r#"truncate -s 800K img; hformat img; hmkdir :a :a:b; hattrib -b :a:b; fill 512 >one; fill 3000 >six
     for n in 1 2 3 4 5 6 7 8 9; do hcopy -r one :$n; done
     free=$(hvol | sed -n 's/.* \([0-9]*\) bytes free/\1/p')
     fill $((free - 1024)) >rest; hcopy -r rest :rest; hdel :1 :3 :5 :7 :9
     hcopy -r six ":a:b:$(printf '\216')"; hattrib -t tbxi ':a:b:*'; humount"#;

/// What the tools make, and a volume with overflowing extents and hard links: bare, and as HFS+
/// with a journal in a wrapper.
pub fn seeds() -> Vec<Vec<u8>> {
    let bare = volume_with(&[0; SIZE]);
    let mut plus = journaled(bare.clone());
    plus[HEADER..][..4].copy_from_slice(b"H+\0\x04");
    let expected = |error: &Error| {
        matches!(error, Error::NotBlessed | Error::Unsupported("a compressed HFS+ file"))
    };
    let has_hfsutils = Command::new("hformat").output().is_ok();
    let recipes = Vec::from_iter(RECIPES.into_iter().chain(has_hfsutils.then_some(FRAGMENTED)));
    let all = disks(&recipes).into_iter().chain([bare, wrapped(&plus)]);
    all.map(|disk| sound(&disk, expected)).collect()
}
