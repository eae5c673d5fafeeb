//! Every parser under one fuzz target. An input's first byte picks the parser.
#![no_main]

use nadeo_proxy::harness::parsers::*;

const PARSERS: [fn(&[u8]) -> bool; 7] = [
    target,
    list_query,
    list_answer,
    pasted_tokens,
    settings_file,
    routes_file,
    token_file,
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((which, rest)) = input.split_first() {
        PARSERS[usize::from(*which) % PARSERS.len()](rest);
    }
});
