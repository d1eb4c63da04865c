//! One runtime for each thread. A connection stays on its thread, so its requests share nothing with other cores.

use std::io;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, LocalOptions, LocalRuntime};
use tokio::sync::mpsc;
use tokio::task::spawn_local;

use crate::http::client::pool::reap_idle_connections;

/// Connections on their way to a thread. The accepting loop waits beyond that, and the kernel's backlog fills.
const HANDOVER: usize = 256;
/// For DNS, SQLite and parsing.
const BLOCKING_THREADS: usize = 32;
/// How many ready tasks may run before the sockets are looked at again. A request takes several turns.
const TASKS_PER_ROUND: u32 = 512;

type Job = Box<dyn FnOnce() + Send>;

pub fn runtime() -> io::Result<LocalRuntime> {
    Builder::new_current_thread()
        .enable_all()
        .event_interval(TASKS_PER_ROUND)
        .max_blocking_threads(BLOCKING_THREADS)
        .build_local(LocalOptions::default())
}

#[derive(Clone)]
pub struct Workers(Arc<[Worker]>);

struct Worker {
    /// `None` for the thread that accepts.
    inbox: Option<mpsc::Sender<Job>>,
    /// Each connection holds a clone.
    load: Arc<()>,
}

impl Workers {
    /// The calling thread is the first of them.
    pub fn start(count: usize) -> io::Result<Self> {
        begin_housekeeping();
        let mut workers = vec![Worker { inbox: None, load: Arc::default() }];
        for number in 1..count {
            let (inbox, jobs) = mpsc::channel(HANDOVER);
            let (report, started) = std::sync::mpsc::channel();
            std::thread::Builder::new().name(format!("worker-{number}")).spawn(move || match runtime() {
                Ok(runtime) => {
                    _ = report.send(Ok(()));
                    runtime.block_on(work(jobs));
                }
                Err(error) => _ = report.send(Err(error)),
            })?;
            started.recv().map_err(io::Error::other)??;
            workers.push(Worker { inbox: Some(inbox), load: Arc::default() });
        }
        Ok(Self(workers.into()))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Runs a connection on the thread that has the fewest. `serve` gets that thread's number.
    pub async fn run<F: Future<Output = ()> + 'static>(
        &self,
        stream: TcpStream,
        serve: impl FnOnce(TcpStream, usize) -> F + Send + 'static,
    ) {
        let least_busy = self.0.iter().enumerate().rev().min_by_key(|(_, worker)| Arc::strong_count(&worker.load));
        let Some((number, worker)) = least_busy else { return };
        let load = worker.load.clone();
        // Boxed, because a task grows in steps of 128 bytes.
        let spawn = move |stream| _ = spawn_local(Box::pin(serve(stream, number).map(move |()| drop(load))));
        let Some(inbox) = &worker.inbox else { return spawn(stream) };
        // A socket belongs to the runtime that it is registered with.
        if let Ok(stream) = stream.into_std() {
            _ = inbox.send(Box::new(move || _ = TcpStream::from_std(stream).map(spawn))).await;
        }
    }
}

fn begin_housekeeping() {
    spawn_local(reap_idle_connections());
    spawn_local(crate::allocator::give_back_memory());
}

async fn work(mut jobs: mpsc::Receiver<Job>) {
    begin_housekeeping();
    while let Some(job) = jobs.recv().await {
        job();
    }
}
