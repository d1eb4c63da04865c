//! The periods that files cover. All of them begin and end on whole minutes of UTC.

use std::str::FromStr;

use crate::clock::{DAY, Timestamp};

pub const MINUTE_MS: i64 = 60_000;
const DAY_MS: i64 = 1440 * MINUTE_MS;

/// From 1 to 1440.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Minutes(i64);

impl FromStr for Minutes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let span = humantime::parse_duration(text.trim()).ok().and_then(|span| i64::try_from(span.as_nanos()).ok());
        let minutes = span.filter(|nanos| nanos % 60_000_000_000 == 0).map(|nanos| nanos / 60_000_000_000);
        let minutes = minutes.filter(|minutes| (1..=1440).contains(minutes));
        minutes.map(Self).ok_or("expected whole minutes from 1m to 1440m, such as 5m or 1h")
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Period {
    /// Counted from midnight. A day's last one is shorter if the day does not divide evenly.
    Every(Minutes),
    Month,
}

impl Period {
    pub const DAY: Self = Self::Every(Minutes(1440));

    /// The start of the period that `time` is in.
    pub fn start(self, time: Timestamp) -> Timestamp {
        let into_day = time.0.rem_euclid(DAY_MS);
        Timestamp(match self {
            Self::Every(Minutes(minutes)) => time.0 - into_day % (minutes * MINUTE_MS),
            Self::Month => time.0 - into_day - i64::from(time.civil().day() - 1) * DAY_MS,
        })
    }

    /// The exclusive end of the period that `time` is in.
    pub fn end(self, time: Timestamp) -> Timestamp {
        let start = self.start(time);
        match self {
            Self::Every(Minutes(minutes)) => {
                Timestamp(start.0 + minutes * MINUTE_MS).min(Self::DAY.start(time).plus(DAY))
            }
            Self::Month => Timestamp(start.0 + i64::from(time.civil().days_in_month()) * DAY_MS),
        }
    }
}

pub fn minute_of(time: Timestamp) -> Timestamp {
    Timestamp(time.0 - time.0.rem_euclid(MINUTE_MS))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn around(period: Period, time: &str) -> [String; 2] {
        let time = Timestamp(time.parse::<jiff::Timestamp>().unwrap().as_millisecond());
        [period.start(time), period.end(time)].map(Timestamp::iso_8601)
    }

    #[test]
    fn each_day_begins_a_new_interval() {
        let seven = Period::Every("7m".parse().unwrap());
        assert_eq!(around(seven, "2027-03-27T23:59:59Z"), ["2027-03-27T23:55:00Z", "2027-03-28T00:00:00Z"]);
        assert_eq!(around(seven, "2027-03-28T00:00:00Z"), ["2027-03-28T00:00:00Z", "2027-03-28T00:07:00Z"]);
    }

    #[test]
    fn months_have_their_own_lengths() {
        assert_eq!(around(Period::Month, "2028-02-29T12:00:00Z"), ["2028-02-01T00:00:00Z", "2028-03-01T00:00:00Z"]);
        assert_eq!(around(Period::Month, "2027-12-01T00:00:00Z"), ["2027-12-01T00:00:00Z", "2028-01-01T00:00:00Z"]);
    }

    #[test]
    fn an_interval_is_whole_minutes_of_one_day() {
        assert_eq!(["1m", "120s", "24h"].map(str::parse), [1, 2, 1440].map(|minutes| Ok(Minutes(minutes))));
        assert!(["0m", "90s", "1441m", "5", "1m 1ms", "999y"].iter().all(|text| text.parse::<Minutes>().is_err()));
    }
}
