//! `nadeo-proxy completions`: a script for the user's shell.

use clap::ArgMatches;
use clap_complete::{Shell, generate};

use super::args;
use super::console::say;

pub(super) fn run(matches: &ArgMatches) {
    let shell: Shell = *matches.get_one("shell").expect("the shell is required");
    // `generate` panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    generate(shell, &mut args::offered(), "nadeo-proxy", &mut script);
    // For Bash, clap_complete 4.6 writes the hyphen in our name in two ways, and then completes
    // nothing after a command.
    let script = String::from_utf8_lossy(&script).replace("nadeo__subcmd__proxy", "nadeo__proxy");
    say(script.trim_end());
}
