//! Broken-down time, in both widths of `time_t`. Local time is UTC.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::ptr::null_mut;

use libc::{EOVERFLOW, tm};

use crate::errno::fail;

const DAY: i64 = 86400;
const DAYS_IN_400_YEARS: i64 = 146_097;

/// Returns the days from 1970-01-01 to the first day of a month. January is 0, and a month outside
/// 0 to 11 falls in another year.
fn days_before(year: i64, month: i64) -> i64 {
    const BEFORE_MONTH: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    let (year, month) = (year + month.div_euclid(12), month.rem_euclid(12));
    let leap_days_to = |year: i64| year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    let leap_days = leap_days_to(if month >= 2 { year } else { year - 1 }) - leap_days_to(1969);
    (year - 1970) * 365 + leap_days + BEFORE_MONTH[month as usize]
}

fn break_down(seconds: i64) -> Option<tm> {
    let (days, time) = (seconds.div_euclid(DAY), seconds.rem_euclid(DAY) as c_int);
    // The mean length of a year is wrong by at most one year.
    let guess = 1970 + (days * 400).div_euclid(DAYS_IN_400_YEARS);
    let year = (guess - 1..=guess + 1).rfind(|&year| days_before(year, 0) <= days)?;
    let month = (0..12).rfind(|&month| days_before(year, month) <= days)?;
    Some(tm {
        tm_sec: time % 60,
        tm_min: time / 60 % 60,
        tm_hour: time / 3600,
        tm_mday: (days - days_before(year, month) + 1) as c_int,
        tm_mon: month as c_int,
        tm_year: (year - 1900).try_into().ok()?,
        // 1970 began on a Thursday.
        tm_wday: (days + 4).rem_euclid(7) as c_int,
        tm_yday: (days - days_before(year, 0)) as c_int,
        tm_isdst: 0,
        tm_gmtoff: 0,
        tm_zone: c"UTC".as_ptr(),
    })
}

/// Writes a time in seconds to `out` as a `tm`, and returns `out`, or null if the year does not
/// fit.
///
/// # Safety
///
/// `out` must be valid for writing a `tm`.
unsafe fn store(seconds: i64, out: *mut tm) -> *mut tm {
    let Some(time) = break_down(seconds) else { return fail(EOVERFLOW, null_mut()) };
    out.write(time);
    out
}

/// Converts a `tm` to seconds since 1970, as `timegm` does, and brings its fields into their normal
/// ranges.
fn add_up<Seconds: TryFrom<i64> + From<i8>>(time: &mut tm) -> Seconds {
    let days = days_before(i64::from(time.tm_year) + 1900, time.tm_mon.into())
        + i64::from(time.tm_mday)
        - 1;
    let seconds = days * DAY
        + i64::from(time.tm_hour) * 3600
        + i64::from(time.tm_min) * 60
        + i64::from(time.tm_sec);
    let Some((seconds, normal)) = Seconds::try_from(seconds).ok().zip(break_down(seconds)) else {
        return fail(EOVERFLOW, Seconds::from(-1));
    };
    *time = normal;
    seconds
}

#[thread_local]
static mut LAST: MaybeUninit<tm> = MaybeUninit::uninit();

macro_rules! conversions {
    ($seconds:ty, $reentrant:ident, $plain:ident, $inverse:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $reentrant(seconds: &$seconds, out: *mut tm) -> *mut tm {
            store((*seconds).into(), out)
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $plain(seconds: &$seconds) -> *mut tm {
            $reentrant(seconds, (&raw mut LAST).cast())
        }

        #[unsafe(no_mangle)]
        extern "C" fn $inverse(time: &mut tm) -> $seconds {
            add_up(time)
        }
    };
}

conversions!(i32, gmtime_r, gmtime, timegm);
conversions!(i32, localtime_r, localtime, mktime);
conversions!(i64, __gmtime64_r, __gmtime64, __timegm_time64);
conversions!(i64, __localtime64_r, __localtime64, __mktime64);

/// Does nothing, since local time is always UTC.
#[unsafe(no_mangle)]
extern "C" fn tzset() {}
