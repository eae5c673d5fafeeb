//! The flags that only the demo has.

use std::time::{Duration, UNIX_EPOCH};

use clap::{Arg, ArgAction, ArgMatches};

use crate::simulator::{Options, VALID_TIMES};

pub(in crate::cli) fn flags() -> [Arg; 6] {
    let switch = |name, help| {
        Arg::new(name)
            .long(name)
            .action(ArgAction::SetTrue)
            .help(help)
    };
    [
        switch("any-id", "Make every well-formed ID exist, real ones too"),
        switch("lively", "Let a record fall every few seconds"),
        switch("messy", "Give awkward names, and secret times"),
        switch("server-account", "Log in as a dedicated server"),
        switch("strict", "Refuse what Nadeo refuses, lack what it lacks"),
        Arg::new("now")
            .long("now")
            .value_name("TIME")
            .value_parser(start_time)
            .help("Start at this time: 2025-03-31T16:59:00Z"),
    ]
}

/// The simulator's defaults, with what the flags choose.
pub(super) fn options(flags: &ArgMatches) -> Options {
    Options {
        finite: !flags.get_flag("any-id"),
        messy: flags.get_flag("messy"),
        server_account: flags.get_flag("server-account"),
        strict: is_strict(flags),
        start: flags.get_one("now").copied(),
        ..Options::default()
    }
}

pub(super) fn is_strict(flags: &ArgMatches) -> bool {
    flags.get_flag("strict")
}

pub(super) fn is_lively(flags: &ArgMatches) -> bool {
    flags.get_flag("lively")
}

fn start_time(text: &str) -> Result<Duration, &'static str> {
    let time = unix_time(&text.to_ascii_uppercase()).ok_or(
        "give a date, a time and a zone, such as 2025-03-31T16:59:00Z or 2025-03-31T18:59:00+02:00",
    )?;
    if !VALID_TIMES.contains(&time) {
        return Err("the demo's world lasts from 2 January 2024 to the end of 2099");
    }
    Ok(time)
}

/// RFC 3339. `humantime` reads it only in UTC, so the offset is applied here.
fn unix_time(text: &str) -> Option<Duration> {
    let in_utc = |text: &str| {
        let time = humantime::parse_rfc3339(text).ok()?;
        time.duration_since(UNIX_EPOCH).ok()
    };
    if text.ends_with('Z') {
        return in_utc(text);
    }
    let (local, offset) = text.split_at(text.rfind(['+', '-'])?);
    let local = in_utc(&format!("{local}Z"))?;
    let (sign, hours_and_minutes) = offset.split_at(1);
    let offset = in_utc(&format!("1970-01-01T{hours_and_minutes}:00Z"))?;
    match sign {
        "+" => local.checked_sub(offset),
        _ => local.checked_add(offset),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_start_time_may_have_any_offset_and_must_have_one() {
        for text in [
            "2024-01-02T00:00:00Z",
            "2024-01-02t00:00:00.000z",
            "2024-01-02T00:00:00+00:00",
            "2024-01-02T05:45:00+05:45",
            "2024-01-01T16:00:00-08:00",
        ] {
            assert_eq!(start_time(text), Ok(VALID_TIMES.start), "{text}");
        }
        for (text, words) in [
            ("", "give a date"),
            ("2025-03-31", "give a date"),
            ("2025-03-31T16:59:00", "give a date"),
            ("2025-02-30T16:59:00Z", "give a date"),
            ("2025-03-31T16:59:00+2", "give a date"),
            ("2025-03-31T16:59:00+25:00", "give a date"),
            ("2025-03-31T16:59:00+é:00", "give a date"),
            ("2024-01-01T23:59:59Z", "2 January 2024"),
            ("2024-01-02T00:30:00+01:00", "2 January 2024"),
            ("2100-01-01T00:00:00Z", "2099"),
        ] {
            assert!(start_time(text).unwrap_err().contains(words), "{text}");
        }
    }
}
