//! `okvm list`: the served machines, a line each.

use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    time::Duration,
};

use okvm_formats::{control::Order, text};

use super::{Served, roots};
use crate::{
    exit::{Failure, Status},
    util::stdio,
};

const PATIENCE: Duration = Duration::from_secs(5);

/// The arguments of `okvm list`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where the runtime directories are [default: /run/okvm and $XDG_RUNTIME_DIR/okvm]
    folder: Option<PathBuf>,
}

/// Runs `okvm list`.
pub fn run(args: Args) -> Result<(), Failure> {
    if let Some(folder) = &args.folder {
        fs::read_dir(folder)
            .map_err(|error| Failure::input(format!("{}: {error}", folder.display())))?;
    }
    let roots = args.folder.map_or_else(roots, |folder| vec![folder]);
    let entries = roots.iter().flat_map(|root| entries(root));
    let mut rows: Vec<_> = entries.filter_map(|entry| row(&entry)).collect();
    rows.sort();
    rows.insert(0, ["NAME", "PID", "STATUS"].map(String::from));
    let width = rows.iter().map(|[name, ..]| name.len()).max().unwrap_or(0);
    let lines =
        rows.iter().map(|[name, pid, status]| format!("{name:width$}  {pid:7}  {status}\n"));
    stdio::print(lines.collect::<String>().as_bytes())
}

/// What a folder of runtime folders holds. There is none until a service has run.
fn entries(root: &Path) -> Vec<fs::DirEntry> {
    fs::read_dir(root).and_then(Iterator::collect).unwrap_or_else(|error| {
        if error.kind() != ErrorKind::NotFound {
            tracing::warn!("the machines in {} are not listed: {error}", root.display());
        }
        Vec::new()
    })
}

/// None for a folder that nothing serves.
fn row(entry: &fs::DirEntry) -> Option<[String; 3]> {
    let name = text::printable(&entry.file_name().to_string_lossy());
    match Served(entry.path()).ask(&Order::Status, PATIENCE) {
        Ok((answer, _)) => answer.status.map(|it| [name, it.pid.to_string(), it.summary()]),
        Err(failure) if failure.status == Status::Input => None,
        Err(failure) => Some([name, "-".into(), failure.message]),
    }
}
