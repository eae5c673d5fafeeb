//! The flags that only `get` has.

use std::path::PathBuf;

use clap::{Arg, value_parser};

use crate::cli::args::switch;

pub(in crate::cli) fn flags() -> [Arg; 7] {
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
        switch("names", "Add each player's display name beside their ID"),
        switch("csv", "With --all or --limit: print CSV, for a spreadsheet"),
        Arg::new("output")
            .long("output")
            .short('o')
            .value_name("FILE")
            .value_parser(value_parser!(PathBuf))
            .help("Write to this file, once it is whole. It saves downloads too"),
        Arg::new("data")
            .long("data")
            .value_name("JSON")
            .conflicts_with_all(["all", "limit"])
            .help("The body of a POST that only reads. @FILE reads a file, and @- standard input"),
    ]
}
