//! `nadeo-proxy completions`: a script for the user's shell.

use clap::ArgMatches;
use clap_complete::{Shell, generate};

use super::{args, say};

pub(super) fn run(matches: &ArgMatches) {
    let shell: Shell = *matches.get_one("shell").expect("the shell is required");
    // `generate` panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    generate(shell, &mut args::offered(), "nadeo-proxy", &mut script);
    say(String::from_utf8_lossy(&script).trim_end());
}
