//! The contract: holds any Nadeo to the catalogue, and to the facts that `demo --strict` rests on.
//!
//! `cargo test contract` runs it on the strict demo. With `CONTRACT_URL`, and `CONTRACT_KEY` if it
//! has a key, it runs through that proxy. It only reads.

mod check;
mod clubs;
mod cups;
mod maps;
mod players;
mod reader;
mod report;
mod safeguards;
mod schema;

use std::io::Write;

use serde_json::Value;

use self::check::Check;
use self::reader::Reader;
use self::report::Report;
use crate::support::{Process, command};

const NO_PAGING: &str = "with no length and offset";
/// The strict demo has a cup under way then.
const DURING_A_CUP: &str = "2025-09-10T18:00:00Z";

/// What the strict demo does too, and a run that only reads cannot bring about.
const OUT_OF_REACH: [(&str, &[&str]); 2] = [
    (
        "it would take a write",
        &[
            "a wrong method gets 405",
            "only an admin may edit a club, and only to a known state",
            "the first request for a room's join link gets none",
            "a heartbeat needs code and playWith, and a favourite needs mapUid",
        ],
    ),
    (
        "Nadeo does it only at times",
        &[
            "a room lists no maps, lists them as an object, or gives 404",
            "a club's campaign has no body",
            "a player has no skin or tag, or no rank in a match that has ended",
            "the account's first place in a club is wrongly 1",
            "a cup has no players, or no matches yet",
        ],
    ),
];

/// No item, if it is no array. An answer of any shape must not stop the run.
fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

async fn run(url: &str, key: Option<&str>) -> Report {
    let mut check = Check::start(Reader::new(url, key)).await;
    maps::check(&mut check).await;
    players::check(&mut check).await;
    clubs::check(&mut check).await;
    cups::check(&mut check).await;
    for (why, facts) in OUT_OF_REACH {
        facts.iter().for_each(|fact| check.skip(fact, why));
    }
    check.finish()
}

async fn run_on_demo(flags: &[&str]) -> Report {
    let home = tempfile::tempdir().unwrap();
    let mut demo = command(home.path(), &[("listen", "127.0.0.1:0"), ("rate", "400")]);
    let demo = Process::start(demo.arg("demo").args(flags)).await;
    let demo = demo.ready().await;
    run(&demo.address.to_string(), None).await
}

#[tokio::test]
async fn nadeo_fits_the_catalogue_and_the_strict_demo() {
    let variable = |name| std::env::var(name).ok().filter(|it| !it.is_empty());
    // Not `eprint`, whose text the test runner hides when a test passes.
    let say = |text: String| std::io::stderr().write_all(text.as_bytes()).unwrap();
    let report = match variable("CONTRACT_URL") {
        Some(url) => {
            say(
                "\nReading through CONTRACT_URL. At Nadeo's pace this takes a few minutes.\n"
                    .into(),
            );
            run(&url, variable("CONTRACT_KEY").as_deref()).await
        }
        None => run_on_demo(&["--strict", "--now", DURING_A_CUP]).await,
    };
    say(report.to_string());
    assert!(report.passes(), "see the contract test's report, above");
}
