//! Tokens with other text round them.

use nadeo_proxy::harness::parsers::tokens_in;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::TestRunner;

use crate::support::*;

const BEFORE: &[&str] = &[
    "",
    "ACCESS_TOKEN=",
    "export TOKEN='",
    "Authorization: nadeo_v1 t=",
    "Bearer ",
    "{\"accessToken\": \"",
    "They Just sent it. Here it is:\n\n",
    "the token is ",
    "(",
    "`",
    "“",
];
const AFTER: &[&str] = &[
    "",
    "\n",
    ".",
    "...",
    ". Thanks!",
    " and that is all",
    "\nREFRESH_TOKEN=none",
    "\r\nAccept: application/json",
    "\n-- \nme",
    "' -H 'Accept: */*'",
    "\", \"expires\": 1}",
    " # for Live",
    "\tLive",
    ")",
    "”",
];
/// What a terminal or a mail program puts in a long line.
const WRAPS: &[&str] = &["\n", "\r\n", "\n    ", " "];
/// Breaks that are more than white space.
const OTHER_BREAKS: &[&str] = &["\n> ", "\\\n", "\" +\n\"", "=\r\n", "\u{200b}", "…"];

fn token() -> String {
    Simulator::new(Options::default()).issue("NadeoServices").0
}

#[tokio::test]
async fn a_token_in_ordinary_text_comes_out_whole() {
    let token = token();
    let wrap = prop::option::of((1..200_usize, select(WRAPS)));
    let setting = (select(BEFORE), wrap, select(AFTER));
    let settings = prop::collection::vec(setting, 1..3);
    let result = TestRunner::new(seeded(500)).run(&settings, |settings| {
        let mut text = String::new();
        for (before, wrap, after) in &settings {
            let (width, wrap) = wrap.unwrap_or((token.len(), ""));
            let lines = token.as_bytes().chunks(width).map(String::from_utf8_lossy);
            text += &format!("{before}{}{after}\n", lines.collect::<Vec<_>>().join(wrap));
        }
        prop_assert_eq!(tokens_in(&text), Ok(vec![token.clone(); settings.len()]));
        Ok(())
    });
    result.unwrap();
}

#[tokio::test]
async fn a_token_that_is_broken_in_any_other_way_comes_out_whole_or_is_refused() {
    let token = token();
    let cases = (
        select(BEFORE),
        any::<Index>(),
        select(OTHER_BREAKS),
        select(AFTER),
    );
    let result = TestRunner::new(seeded(500)).run(&cases, |(before, at, mark, after)| {
        // The signature is the part that cannot be checked by decoding it.
        let (start, end) = token.split_at(token.len() - at.index(60));
        for text in [
            format!("{before}{start}{mark}{end}{after}"),
            format!("{before}{start}"),
            format!("{before}{token}glued{after}"),
        ] {
            if let Ok(found) = tokens_in(&text) {
                prop_assert_eq!(&found, std::slice::from_ref(&token), "{}", text);
            }
        }
        Ok(())
    });
    result.unwrap();
}

#[tokio::test]
async fn the_next_line_of_a_token_file_does_not_reach_nadeo() {
    let nadeo = Nadeo::start().await;
    let (access, _) = nadeo.issue("NadeoLiveServices");
    for after in ["\nREFRESH_TOKEN=", "\nAccept: */*", "."] {
        nadeo.write("token.txt", format!("ACCESS_TOKEN={access}{after}\n"));
        let settings = [NO_LOGIN[0], NO_LOGIN[1], ("token_file", "token.txt")];
        run(nadeo.command(&settings).arg("check"), "")
            .await
            .assert_ok();
        nadeo.proxy(&settings).await.get(LIVE).await.assert_ok();
    }
}
