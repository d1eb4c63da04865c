//! Periodic jobs. Their schedule is stored, so restarts neither skip nor repeat them, and one replica runs each.

use std::time::Duration;

use anyhow::bail;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Store;
use crate::clock::{Clock, HOUR, MINUTE, Timestamp};

/// A running job holds its turn for a term, and renews it.
const SHORTEST_TERM: Duration = Duration::from_secs(15);

impl Store {
    /// Runs `job` if it is due and no other replica takes it. After a failure it is due again in an hour at most, and
    /// after a crash in a minute at most.
    pub async fn run_if_due(
        &self,
        name: &'static str,
        interval: Duration,
        now: Timestamp,
        job: impl Future<Output = anyhow::Result<()>>,
    ) {
        let (term, began) = (interval.clamp(SHORTEST_TERM, MINUTE), Instant::now());
        // While the job runs, its stored start is set so that it falls due when the term is over.
        let stamp = || now.plus(began.elapsed() + term).minus(interval);
        let claim = "INSERT INTO jobs (name, started_at) VALUES ($1, $2)
            ON CONFLICT (name) DO UPDATE SET started_at = excluded.started_at WHERE jobs.started_at <= $3 RETURNING name";
        let mut held = stamp();
        if !matches!(self.finds(claim, [name.into(), held.into(), now.minus(interval).into()]).await, Ok(true)) {
            return;
        }
        let (ended, mut renewed) = (CancellationToken::new(), began);
        let keep_turn = async {
            while ended.run_until_cancelled(sleep(term / 6)).await.is_some() {
                let (next, asked) = (stamp(), Instant::now());
                match timeout_at(renewed + term * 5 / 6, self.move_start(name, held, next)).await {
                    Ok(Ok(true)) => (held, renewed) = (next, asked),
                    Ok(Err(_)) if renewed.elapsed() < term * 4 / 6 => {}
                    _ => bail!("it was stopped, as it could not keep its turn in the database"),
                }
            }
            Ok(())
        };
        let work = async {
            let _tell = ended.drop_guard_ref();
            Ok(job.await)
        };
        let start = match tokio::try_join!(work, keep_turn) {
            Ok((Ok(()), ())) => now,
            Ok((Err(error), ())) | Err(error) => {
                tracing::warn!(job = name, "a periodic job failed: {error:#}");
                now.minus(interval.saturating_sub(HOUR))
            }
        };
        let _logged = self.move_start(name, held, start).await;
    }

    /// `false` if another replica has taken the job.
    async fn move_start(&self, name: &str, from: Timestamp, to: Timestamp) -> anyhow::Result<bool> {
        let sql = "UPDATE jobs SET started_at = $3 WHERE name = $1 AND started_at = $2 RETURNING name";
        self.finds(sql, [name.into(), from.into(), to.into()]).await
    }

    /// `None` if the job has never run.
    pub async fn job_due(&self, name: &str, interval: Duration) -> anyhow::Result<Option<Timestamp>> {
        let mut rows = self.query("SELECT started_at FROM jobs WHERE name = $1", [name.into()]).await?;
        rows.pop().map(|mut row| Ok(row.time()?.plus(interval))).transpose()
    }

    pub async fn run_every(
        &self,
        name: &'static str,
        interval: Duration,
        clock: &Clock,
        job: impl AsyncFn() -> anyhow::Result<()>,
    ) {
        loop {
            self.run_if_due(name, interval, clock.now(), job()).await;
            sleep(interval.min(MINUTE)).await;
        }
    }
}
