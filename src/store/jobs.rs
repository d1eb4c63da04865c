//! Periodic jobs. Their schedule is stored, so restarts neither skip nor repeat them, and one replica runs each.

use std::time::Duration;

use super::Store;
use crate::clock::{Clock, HOUR, MINUTE, Timestamp};

impl Store {
    /// Runs `job` if it is due and no other replica takes it. After a failure it is due again in an hour at most.
    pub async fn run_if_due(
        &self,
        name: &'static str,
        interval: Duration,
        now: Timestamp,
        job: impl Future<Output = anyhow::Result<()>>,
    ) {
        let claim = "INSERT INTO jobs (name, started_at) VALUES ($1, $2)
            ON CONFLICT (name) DO UPDATE SET started_at = excluded.started_at WHERE jobs.started_at <= $3 RETURNING name";
        if let Ok(true) = self.finds(claim, [name.into(), now.into(), now.minus(interval).into()]).await
            && let Err(error) = job.await
        {
            tracing::warn!(job = name, "a periodic job failed: {error:#}");
            let backdated = now.minus(interval.saturating_sub(HOUR));
            let _logged =
                self.execute("UPDATE jobs SET started_at = $2 WHERE name = $1", [name.into(), backdated.into()]).await;
        }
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
            tokio::time::sleep(interval.min(MINUTE)).await;
        }
    }
}
