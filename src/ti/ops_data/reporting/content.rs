//! A file's bytes. Raw data is written out batch by batch, so its size does not matter to memory.

use std::ops::Range;

use anyhow::Context;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt, TryStreamExt};

use crate::clock::Timestamp;
use crate::store::Store;
use crate::store::ops_data::{BatchPlace, File, FileKind};
use crate::ti::ops_data::format::batch::Batch;
use crate::ti::ops_data::format::line;

/// A line's usual length, rounded up.
const LINE: usize = 400;

pub struct Content {
    pub length: u64,
    pub chunks: BoxStream<'static, anyhow::Result<Bytes>>,
}

impl Content {
    pub async fn of(file: &File, store: &Store) -> anyhow::Result<Self> {
        if file.kind != FileKind::RawData {
            return Ok(Self::whole(store.file_content(file).await?.into()));
        }
        let length = store.raw_data_length(file.start).await?.unsigned_abs();
        if length == 0 {
            return Ok(Self::whole(line::EMPTY.into()));
        }
        let chunks = batches(store.clone(), file.start..file.end).map(|batch| {
            let batch = batch?;
            let mut lines = Vec::with_capacity(batch.count() * LINE);
            line::write(&batch, &mut lines)?;
            Ok(lines.into())
        });
        Ok(Self { length, chunks: chunks.boxed() })
    }

    fn whole(bytes: Bytes) -> Self {
        Self { length: bytes.len() as u64, chunks: stream::iter([Ok(bytes)]).boxed() }
    }
}

/// The batches of the files that start within `starts`, always in the same order.
pub(super) fn batches(store: Store, starts: Range<Timestamp>) -> impl Stream<Item = anyhow::Result<Batch>> + Send {
    let pages = stream::try_unfold(BatchPlace::before(starts.start), move |after| {
        let store = store.clone();
        async move {
            let page = store.batches(&after, starts.end).await?;
            let last = page.last().map(|(place, _)| place.clone());
            let decoded = |(_, bytes): (_, Vec<u8>)| Batch::decode(&bytes).context("a stored batch is damaged");
            anyhow::Ok(last.map(|last| (stream::iter(page).map(decoded), last)))
        }
    });
    pages.try_flatten()
}
