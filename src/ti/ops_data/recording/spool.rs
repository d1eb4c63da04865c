//! The batches that wait on this machine's disk to be handed in: a file each, `MINUTE_LINES_ID.batch`.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use bytes::Bytes;

use crate::clock::Timestamp;
use crate::files;
use crate::ti::ops_data::format::batch::Batch;

const FOLDER: &str = "ops-data-spool";
const EXTENSION: &str = "batch";
/// What a file takes at least. Counting it bounds the number of files too.
const BLOCK: u64 = 4096;
/// For batches that the disk does not take.
const MAX_IN_MEMORY: u64 = 16 << 20;

/// The oldest first.
pub struct Spool {
    pub folder: PathBuf,
    limit: u64,
    entries: VecDeque<Entry>,
    size: u64,
    in_memory: u64,
}

#[derive(Clone)]
pub struct Entry {
    pub minute: Timestamp,
    pub lines: usize,
    size: u64,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Disk(Box<Path>),
    Memory(Bytes),
}

impl Spool {
    /// Takes over what earlier processes have left. The folder is created when it is first needed.
    pub fn open(data_folder: &Path, limit: u64) -> anyhow::Result<Self> {
        let folder = data_folder.join(FOLDER);
        let mut entries: Vec<_> = match fs::read_dir(&folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            listing => {
                let listing = listing.with_context(|| format!("cannot read {}", folder.display()))?;
                listing.filter_map(|file| Entry::found(file.ok()?.path())).collect()
            }
        };
        entries.sort_by_key(|entry| entry.minute);
        let size = entries.iter().map(|entry| entry.size).sum();
        Ok(Self { folder, limit, entries: entries.into(), size, in_memory: 0 })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn lines(&self) -> usize {
        self.entries.iter().map(|entry| entry.lines).sum()
    }

    pub fn oldest(&self) -> Option<&Entry> {
        self.entries.front()
    }

    pub(super) fn has_room(&self) -> bool {
        self.size < self.limit
    }

    /// `false` if it is not on disk, and too much is in memory already.
    pub(super) fn add(&mut self, entry: Entry) -> bool {
        if self.in_memory + entry.in_memory() > MAX_IN_MEMORY {
            return false;
        }
        self.in_memory += entry.in_memory();
        self.size += entry.size;
        self.entries.push_back(entry);
        true
    }

    pub(super) fn forget_oldest(&mut self) {
        if let Some(entry) = self.entries.pop_front() {
            self.in_memory -= entry.in_memory();
            self.size -= entry.size;
        }
    }
}

impl Entry {
    /// Keeps the batch in memory if the disk does not take it, and says why.
    pub(super) async fn write(folder: PathBuf, batch: &Batch) -> (Self, anyhow::Result<()>) {
        let (minute, lines, bytes) = (batch.minute(), batch.count(), Bytes::from(batch.encode()));
        let path = folder.join(format!("{}_{lines}_{}.{EXTENSION}", minute.0, batch.head.id));
        let content = bytes.clone();
        let writing = tokio::task::spawn_blocking(move || {
            files::create_folder(&folder)?;
            files::write_whole(&path, &content, 0o600).map(|()| path)
        });
        let size = (bytes.len() as u64).next_multiple_of(BLOCK);
        let (place, outcome) = match writing.await.map_err(anyhow::Error::from).flatten() {
            Ok(path) => (Place::Disk(path.into()), Ok(())),
            Err(error) => (Place::Memory(bytes), Err(error)),
        };
        (Self { minute, lines, size, place }, outcome)
    }

    fn found(path: PathBuf) -> Option<Self> {
        let mut parts = path.file_stem().filter(|_| path.extension() == Some(EXTENSION.as_ref()))?.to_str()?.split('_');
        let (minute, lines) = (Timestamp(parts.next()?.parse().ok()?), parts.next()?.parse().ok()?);
        let size = fs::metadata(&path).ok()?.len().next_multiple_of(BLOCK);
        Some(Self { minute, lines, size, place: Place::Disk(path.into()) })
    }

    fn in_memory(&self) -> u64 {
        if matches!(self.place, Place::Memory(_)) { self.size } else { 0 }
    }

    /// `None` if a replica that shares the folder has handed it in.
    pub(super) async fn read(&self) -> anyhow::Result<Option<Bytes>> {
        match &self.place {
            Place::Memory(bytes) => Ok(Some(bytes.clone())),
            Place::Disk(path) => match tokio::fs::read(path).await {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                read => Ok(Some(read.with_context(|| format!("cannot read {}", path.display()))?.into())),
            },
        }
    }

    /// A file that stays is handed in again after a restart, which changes nothing.
    pub(super) async fn remove(&self) {
        if let Place::Disk(path) = &self.place {
            _ = tokio::fs::remove_file(path).await;
        }
    }
}
