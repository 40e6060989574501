//! Modification times, and the Gregorian calendar that turns them into dates and back.

use core::fmt;

const DAY: i64 = 86_400;
/// The days in 400 years, after which the calendar repeats.
const CYCLE: i64 = 146_097;
const DAYS_BEFORE_MONTH: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];

/// A moment in UTC, shown as `2024-02-29 13:05:00`. FAT records no zone, and is taken as UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timestamp(pub(super) i64);

impl Timestamp {
    /// The seconds since 1970 began.
    pub fn seconds(self) -> i64 {
        self.0
    }

    /// Gives `None` for a date that was never set, or makes no sense.
    pub(super) fn from_date(
        year: u16,
        [month, day, hour, minute, second]: [u8; 5],
    ) -> Option<Self> {
        let sound =
            (1..=12).contains(&month) && (1..=31).contains(&day) && hour < 24 && minute < 60;
        sound.then(|| {
            let days = first_day(year.into(), month.into()) + i64::from(day) - 1;
            Self(days * DAY + i64::from(hour) * 3600 + i64::from(minute) * 60 + i64::from(second))
        })
    }
}

/// The days from 1970 to the start of `month`, which counts from 1.
fn first_day(year: i64, month: usize) -> i64 {
    let leap_years = |through: i64| through / 4 - through / 100 + through / 400;
    let leap_days = leap_years(if month > 2 { year } else { year - 1 }) - leap_years(1969);
    (year - 1970) * 365 + leap_days + DAYS_BEFORE_MONTH[month - 1]
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (days, seconds) = (self.0.div_euclid(DAY), self.0.rem_euclid(DAY));
        // Leap days put the estimate out by one year at most.
        let mut year = 1971 + (days * 400).div_euclid(CYCLE);
        while first_day(year, 1) > days {
            year -= 1;
        }
        let month = (1..=12).rfind(|&month| first_day(year, month) <= days).unwrap_or(1);
        let day = days - first_day(year, month) + 1;
        let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
        write!(f, "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
    }
}
