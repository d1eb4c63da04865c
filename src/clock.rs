//! The only place that reads the wall clock, so that tests can let weeks pass.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(24 * 3600);

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// In UTC.
    pub fn civil(self) -> jiff::civil::DateTime {
        jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_millisecond(self.0).unwrap_or_default())
    }

    /// `YYYY-MM-DDThh:mm:ssZ`
    pub fn iso_8601(self) -> String {
        self.civil().strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
    }

    /// Zero if `earlier` lies ahead.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }
}

fn millis(span: Duration) -> i64 {
    span.as_millis().try_into().unwrap_or(i64::MAX)
}

#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> Timestamp + Send + Sync>);

impl Clock {
    #[expect(clippy::disallowed_methods, reason = "this is the clock that everything else is given")]
    pub fn system() -> Self {
        Self(Arc::new(|| Timestamp(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis))))
    }

    pub fn now(&self) -> Timestamp {
        self.0()
    }

    /// A clock that stands still at the present, and the function that moves it on.
    #[cfg(test)]
    pub fn manual() -> (Self, impl Fn(Duration) + 'static) {
        use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
        let now = Arc::new(AtomicI64::new(Self::system().now().0));
        let hand = now.clone();
        (Self(Arc::new(move || Timestamp(now.load(SeqCst)))), move |span| {
            hand.fetch_add(millis(span), SeqCst);
        })
    }
}
