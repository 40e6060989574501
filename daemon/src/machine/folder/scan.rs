//! Lists a folder's tree, within the limits and without leaving it through a link.

use std::{
    collections::HashMap,
    fs::Metadata,
    io,
    path::{Path, PathBuf},
};

use nix::fcntl::OFlag;

use super::{
    error::{Cause, Error, MAX_BYTES, MAX_DEPTH, MAX_ITEMS},
    names,
    root::Root,
};

/// A regular file or a folder.
pub struct Item {
    /// Its name, which FAT can hold.
    pub name: String,
    /// Where it really is, with no link on the way.
    pub path: PathBuf,
    pub metadata: Metadata,
    /// A folder's contents, in order of name.
    pub children: Vec<Item>,
}

/// Lists the folder and everything in it.
pub fn scan(root: &Root) -> Result<Item, Error> {
    let path = root.path.clone();
    let mut scan = Scan { root, ancestors: Vec::new(), items: 0, bytes: 0 };
    let metadata = scan.metadata(&path).map_err(|cause| cause.at(&path))?;
    Ok(Item { name: String::new(), children: scan.children(&path)?, path, metadata })
}

struct Scan<'a> {
    root: &'a Root,
    /// The folders being listed, the root first.
    ancestors: Vec<PathBuf>,
    items: usize,
    bytes: u64,
}

impl Scan<'_> {
    fn metadata(&self, path: &Path) -> Result<Metadata, Cause> {
        Ok(self.root.open(path, OFlag::O_PATH)?.metadata()?)
    }

    fn children(&mut self, folder: &Path) -> Result<Vec<Item>, Error> {
        if self.ancestors.len() > MAX_DEPTH {
            return Err(Cause::TooDeep.at(folder));
        }
        let entries = self.root.list(folder).map_err(|cause| cause.at(folder))?;
        let paths = entries.take(MAX_ITEMS + 1).map(|entry| Ok(folder.join(entry?.file_name())));
        let paths: io::Result<Vec<_>> = paths.collect();
        let mut paths = paths.map_err(|error| Cause::Io(error).at(folder))?;
        self.items += paths.len();
        if self.items > MAX_ITEMS {
            return Err(Cause::TooManyItems.at(folder));
        }
        paths.sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));

        self.ancestors.push(folder.into());
        let mut children = Vec::new();
        let mut folded_names = HashMap::new();
        for path in paths {
            let Some(mut item) = self.item(&path).map_err(|cause| cause.at(&path))? else {
                continue;
            };
            if let Some(other) = folded_names.insert(names::fold(&item.name), item.name.clone()) {
                return Err(Cause::CaseClash(other).at(&path));
            }
            if item.metadata.is_dir() {
                item.children = self.children(&item.path)?;
            }
            children.push(item);
        }
        self.ancestors.pop();
        Ok(children)
    }

    /// None, with a warning, for what has no place on the disk.
    fn item(&mut self, found: &Path) -> Result<Option<Item>, Cause> {
        let leave_out = |reason| {
            tracing::warn!("--dir: {} is left out: {reason}", found.display());
            Ok(None)
        };
        let (mut path, mut metadata) = (found.to_owned(), self.metadata(found)?);
        if metadata.is_symlink() {
            path = match found.canonicalize() {
                Err(_) => return leave_out("the link leads nowhere"),
                Ok(target) if !target.starts_with(&self.root.path) => {
                    return leave_out("the link leads out of the directory");
                }
                Ok(target) if self.ancestors.iter().any(|open| open.starts_with(&target)) => {
                    return leave_out("the link leads in a circle");
                }
                Ok(target) => target,
            };
            metadata = self.metadata(&path)?;
        }
        if metadata.is_file() {
            u32::try_from(metadata.len()).map_err(|_| Cause::FileTooLarge)?;
            self.bytes += metadata.len();
            if self.bytes > MAX_BYTES {
                return Err(Cause::TooManyBytes);
            }
        } else if !metadata.is_dir() {
            return leave_out("it is neither a file nor a directory");
        }
        let name = names::check(found.file_name().unwrap_or_default()).map_err(Cause::Name)?;
        Ok(Some(Item { name: name.into(), path, metadata, children: Vec::new() }))
    }
}
