//! A case's folder under `--logs`.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use crate::{
    exit::Failure,
    trace::{Record, TraceFile},
};

/// How many calls a log keeps. A client that polls for a key makes thousands a second.
const MAX_CALLS: usize = 250_000;
const CONSOLE: &str = "console.log";

pub struct Logs {
    folder: PathBuf,
    console: BufWriter<File>,
    calls: TraceFile,
    /// How many more calls are kept.
    room: usize,
}

impl Logs {
    pub fn create(folder: PathBuf) -> Result<Self, Failure> {
        create_folder(&folder)?;
        let console = folder.join(CONSOLE);
        let console = File::create(&console).map_err(|error| refuse(&console, &error))?;
        let calls = TraceFile::create(&folder.join("calls.jsonl"))?;
        Ok(Self { folder, console: BufWriter::new(console), calls, room: MAX_CALLS })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn add_output(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.console.write_all(bytes).map_err(|error| refuse(&self.folder.join(CONSOLE), &error))
    }

    pub fn add_calls(&mut self, records: &[Record]) -> Result<(), Failure> {
        let kept = &records[..records.len().min(self.room)];
        self.room -= kept.len();
        self.calls.write(kept)
    }

    pub fn finish(mut self, screen: &str, report: &str, log: &str) -> Result<(), Failure> {
        self.console.flush().map_err(|error| refuse(&self.folder.join(CONSOLE), &error))?;
        write(&self.folder.join("screen.txt"), format!("{screen}\n").as_bytes())?;
        write(&self.folder.join("okvm.log"), log.as_bytes())?;
        write(&self.folder.join("report.txt"), report.as_bytes())
    }
}

pub fn create_folder(folder: &Path) -> Result<(), Failure> {
    fs::create_dir_all(folder).map_err(|error| refuse(folder, &error))
}

/// Writes a file, and makes the folders above it.
pub fn write(path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    path.parent().map(create_folder).transpose()?;
    fs::write(path, bytes).map_err(|error| refuse(path, &error))
}

pub fn refuse(path: &Path, error: &io::Error) -> Failure {
    Failure::input(format!("cannot write {}: {error}", path.display()))
}
