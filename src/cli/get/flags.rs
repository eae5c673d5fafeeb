//! The flags that only `get` has.

use clap::{Arg, value_parser};

use crate::cli::args::switch;

pub(in crate::cli) fn flags() -> [Arg; 3] {
    [
        Arg::new("path")
            .value_name("PATH")
            .required(true)
            .help("A path with its query, or a whole Nadeo URL"),
        switch(
            "all",
            "Print the items of every page, as one line of JSON each",
        ),
        Arg::new("limit")
            .long("limit")
            .value_name("N")
            .value_parser(value_parser!(u64).range(1..))
            .help("Like --all, but stop after N items"),
    ]
}
