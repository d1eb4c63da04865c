//! Moves batches from memory to the spool, and from there to the intake. Neither step waits for the other.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, Notify};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};

use super::destination::Destination;
use super::figures::Loss;
use super::recorder::Recorder;
use super::spool::{Entry, Spool};
use crate::clock::Timestamp;
use crate::telemetry::logs::warn_throttled;
use crate::ti::ops_data::format::batch::Batch;
use crate::ti::ops_data::format::period::minute_of;
use crate::ti::ops_data::format::status::{Census, Service, Status};
use crate::ti::ops_data::reporting::intake::Refusal;

/// What `kill -9` can cost.
const SAVE_EVERY: Duration = Duration::from_secs(2);
/// While there is a backlog, so that the intake goes on waiting for it, and while recording is off.
const TELL_EVERY: Duration = Duration::from_secs(10);
const LAST_CHANCE: Duration = Duration::from_secs(5);

pub struct Courier {
    pub recorder: Arc<Recorder>,
    destination: Destination,
    service: Option<Service>,
    spool: RefCell<Spool>,
    /// All that ended before this time has left the recorder.
    saved_until: Cell<Timestamp>,
    saved: Notify,
    saving: Mutex<()>,
    /// Holds what the intake was last told, and when.
    handing_in: Mutex<Option<Told>>,
    is_stopped: Cell<bool>,
    wants_census: Cell<bool>,
    census: Cell<Option<Census>>,
}

#[derive(Clone, Copy)]
struct Told {
    complete_until: Timestamp,
    at: Timestamp,
}

impl Courier {
    pub fn new(recorder: Arc<Recorder>, spool: Spool, destination: Destination, service: Option<Service>) -> Rc<Self> {
        Rc::new(Self {
            saved_until: recorder.clock.now().into(),
            recorder,
            destination,
            service,
            spool: spool.into(),
            saved: Notify::new(),
            saving: Mutex::default(),
            handing_in: Mutex::default(),
            is_stopped: false.into(),
            wants_census: false.into(),
            census: None.into(),
        })
    }

    pub fn start(self: &Rc<Self>) {
        let (saver, carrier) = (self.clone(), self.clone());
        spawn_local(async move {
            loop {
                sleep(SAVE_EVERY).await;
                saver.save().await;
            }
        });
        spawn_local(async move {
            let mut was_failing = false;
            while !carrier.is_stopped.get() {
                let outcome = carrier.hand_in().await;
                match (&outcome, was_failing) {
                    (Err(error), false) => tracing::warn!("operating data waits in the spool: {error:#}"),
                    (Ok(()), true) => tracing::info!("operating data is handed in again"),
                    _ => {}
                }
                was_failing = outcome.is_err();
                carrier.saved.notified().await;
            }
        });
    }

    /// After the last request. What cannot be handed in now stays in the spool for the next start.
    pub async fn stop(&self) {
        self.is_stopped.set(true);
        self.save().await;
        if !self.recorder.is_on() {
            return;
        }
        let leaving = async {
            self.hand_in().await?;
            self.destination.tell(&self.status(None)).await
        };
        let outcome = timeout(LAST_CHANCE, leaving).await.map_err(anyhow::Error::from).flatten();
        let lines = self.spool.borrow().lines();
        if let (Err(error), 1..) = (outcome, lines) {
            tracing::warn!(lines, "operating data stays in the spool until the next start: {error:#}");
        }
    }

    /// Whether the next inventory lacks this service's counts.
    pub fn wants_census(&self) -> bool {
        self.wants_census.get() && self.census.get().is_none()
    }

    pub fn offer(&self, census: Census) {
        self.census.set(Some(census));
    }

    pub(in crate::ti::ops_data) async fn save(&self) {
        let _turn = self.saving.lock().await;
        let ((batches, until), figures) = (self.recorder.take(), &self.recorder.figures);
        for batch in &batches {
            figures.recorded.inc_by(batch.count() as u64);
            if !self.spool_one(batch).await {
                figures.lose(Loss::SpoolFull, batch.count());
            }
        }
        self.saved_until.set(until);
        self.show_spool();
        self.saved.notify_one();
    }

    async fn spool_one(&self, batch: &Batch) -> bool {
        if !self.spool.borrow().has_room() {
            return false;
        }
        let folder = self.spool.borrow().folder.clone();
        let (entry, written) = Entry::write(folder, batch).await;
        if let Err(error) = written {
            warn_throttled!("operating data waits in memory: {error:#}");
        }
        self.spool.borrow_mut().add(entry)
    }

    /// Until the spool is empty.
    pub(in crate::ti::ops_data) async fn hand_in(&self) -> anyhow::Result<()> {
        let mut told = self.handing_in.lock().await;
        loop {
            let oldest = self.spool.borrow().oldest().cloned();
            let (now, saved_until) = (self.recorder.clock.now(), minute_of(self.saved_until.get()));
            let complete_until = oldest.as_ref().map_or(saved_until, |entry| entry.minute.min(saved_until));
            let is_news = |told: Told| {
                let is_regular = self.recorder.is_on() && complete_until == saved_until;
                if is_regular {
                    told.complete_until != complete_until || self.census.get().is_some()
                } else {
                    now.since(told.at) >= TELL_EVERY || now < told.at
                }
            };
            if told.is_none_or(is_news) {
                self.tell(complete_until, told.is_none()).await?;
                *told = Some(Told { complete_until, at: now });
            }
            let Some(entry) = oldest.filter(|_| self.recorder.is_on()) else { return Ok(()) };
            self.hand_in_one(&entry).await?;
            entry.remove().await;
            self.spool.borrow_mut().forget_oldest();
            self.show_spool();
        }
    }

    async fn hand_in_one(&self, entry: &Entry) -> anyhow::Result<()> {
        let Some(bytes) = entry.read().await? else { return Ok(()) };
        match self.destination.hand_in(bytes.clone()).await {
            Err(Refusal::Unavailable(error)) => return Err(error),
            Err(Refusal::Invalid(error)) => {
                warn_throttled!("a batch of operating data is refused: {error:#}");
                let is_whole = Batch::decode(&bytes).is_ok();
                self.recorder.figures.lose(if is_whole { Loss::Rejected } else { Loss::Unreadable }, entry.lines);
            }
            Ok(()) => {}
        }
        Ok(())
    }

    async fn tell(&self, complete_until: Timestamp, is_first: bool) -> anyhow::Result<()> {
        let status = self.status(Some(complete_until));
        let answer = self.destination.tell(&status).await?;
        if status.census.is_some() {
            self.census.set(None);
        }
        self.wants_census.set(answer.as_ref().is_some_and(|answer| answer.wants_census));
        match (self.recorder.switch(answer.is_some()), answer) {
            (false, _) => {}
            (true, Some(_)) => tracing::info!("the registration service now collects operating data"),
            // These were recorded only in case it does.
            (true, None) if is_first => _ = self.recorder.take(),
            (true, None) => tracing::warn!("the registration service no longer collects operating data"),
        }
        Ok(())
    }

    fn status(&self, complete_until: Option<Timestamp>) -> Status {
        Status {
            source: self.recorder.source.clone(),
            complete_until: complete_until.map(|time| time.0),
            service: self.service.clone(),
            census: self.census.get(),
        }
    }

    fn show_spool(&self) {
        let (spool, Recorder { figures, clock, .. }) = (self.spool.borrow(), &*self.recorder);
        // With recording off, nobody waits for what is left.
        let oldest = spool.oldest().filter(|_| self.recorder.is_on());
        figures.spool_bytes.set(spool.size() as i64);
        figures.spool_age.set(oldest.map_or(0, |entry| clock.now().since(entry.minute).as_secs() as i64));
    }
}
