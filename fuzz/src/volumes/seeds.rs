//! Small disks of each kind, as the usual tools make them.

use std::{fs, process::Command};

use okvm_drivers::format::Error;

use super::{CALLS, Walk, image};

const TREE: &str = r#"
    mkdir -p tree/folder
    fill 100 >'tree/folder/a file with a long näme'
    fill 3072 >tree/folder/b
    for block in 0 2 4 6 14 300; do
        fill 1024 | dd of=tree/sparse bs=1024 seek=$block conv=notrunc
    done
    ln -s sparse tree/fast
    ln -s "/$(fill 80 | sed 's,x,./,g')folder/../folder/b" tree/slow"#;

/// Each makes `img`.
const RECIPES: [&str; 12] = [
    "fat -C img 720",
    "fat -C -F 16 -s 1 -f 1 img 4096",
    "fat -C -F 32 -s 1 -f 1 img 34000",
    "ext -t ext2 -O ^resize_inode -I 128 img 1M",
    "ext -t ext4 -O ^resize_inode,^has_journal,meta_bg -g 256 -E desc_size=1024 img 1M",
    "ext -t ext4 -O ^resize_inode,^has_journal,inline_data,casefold img 1M",
    "ext -t ext3 -O ^resize_inode img 2M; crash",
    "ext -t ext4 -O ^resize_inode img 2M; crash -c -v 3",
    "iso -map tree / -mkdir /1/2/3/4/5/6/7/8/9 -- -compliance deep_paths_off",
    "iso -rockridge off -joliet on -map tree/folder /folder",
    r"parts 'label: dos\nstart=64,size=720,type=1,bootable\nstart=800,type=f\n,8\n,8'",
    r#"parts 'label: gpt\ntable-length: 4\nstart=64,size=720,name="né"\nstart=800,size=8'"#,
];

const HELPERS: &str = r#"
    fill() { head -c "$1" /dev/zero | tr '\0' x; }
    fat() { mkfs.fat "$@"; mcopy -s -i img tree/folder ::; }
    ext() { mke2fs -q -b 1024 -N 32 -d tree "$@"; }
    iso() { xorriso -outdev img -padding 0 "$@"; }
    parts() {
        fat -C img 360; mv img part; truncate -s 1M img; printf "$1\n" | sfdisk img
        dd if=part of=img seek=64 conv=notrunc
    }
    crash() {
        folder=$(debugfs -R 'blocks folder' img)
        dd if=img of=copy bs=1024 skip=$folder count=1
        printf '\300\073\071\230' >escaped; truncate -s 3072 escaped
        file=$(debugfs -R 'blocks folder/b' img | sed 's/ $//; s/ /,/g')
        printf '%s\n' "jo $*" "jw -b $folder copy" "jw -b $file escaped" \
            "jw -r ${file%%,*} /dev/null" jc | debugfs -w -f - img
    }"#;

/// The disk that each recipe makes.
pub(crate) fn disks(recipes: &[&str]) -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let sh = |script: &str| {
        let output = Command::new("sh")
            .args(["-ec", &format!("PATH=$PATH:/usr/sbin:/sbin{HELPERS}; rm -f img\n{script}")])
            .current_dir(&folder)
            .env("HOME", folder.path())
            .envs([("LC_ALL", "C.UTF-8"), ("MTOOLS_SKIP_CHECK", "1")])
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{script}\n{}This needs the packages of scripts/packages.txt",
            String::from_utf8_lossy(&output.stderr)
        );
    };
    sh(TREE);
    let disk = |recipe: &&str| {
        sh(recipe);
        fs::read(folder.path().join("img")).unwrap()
    };
    recipes.iter().map(disk).collect()
}

/// `disk` as an input. Its files can be read, but for the errors that are `expected`.
pub(crate) fn sound(disk: &[u8], expected: fn(&Error) -> bool) -> Vec<u8> {
    let data = image::encode(disk);
    let Walk { errors, files, calls, .. } = Walk::all(&data);
    let is_sound = errors.iter().all(|error| *error == Error::NoFileSystem || expected(error));
    assert!(is_sound && files >= 2 && calls < CALLS, "{files} files, {calls} calls: {errors:?}");
    data
}

/// One disk for each recipe.
pub fn seeds() -> Vec<Vec<u8>> {
    disks(&RECIPES).iter().map(|disk| sound(disk, |_| false)).collect()
}
