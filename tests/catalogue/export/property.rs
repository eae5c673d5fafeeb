//! Faults and stops at random places. A user who does as the messages say gets each item once.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use proptest::prelude::*;
use proptest::sample::select;
use rustix::process::{Pid, Signal, kill_process};

use super::*;

const FILE: &str = "export";
const MAX_RUNS: usize = 12;

#[derive(Clone, Copy, Debug)]
enum Mishap {
    Status(u16),
    Body(&'static str),
    EmptyPage,
    BrokenConnection,
    Stop(Signal),
}

const MISHAPS: &[Mishap] = &[
    Mishap::Status(400),
    Mishap::Status(500),
    Mishap::Status(502),
    Mishap::Body("[]"),
    Mishap::Body("{}"),
    Mishap::Body("<p>Back soon"),
    Mishap::EmptyPage,
    Mishap::BrokenConnection,
    Mishap::Stop(Signal::INT),
    Mishap::Stop(Signal::TERM),
];

#[derive(Clone, Debug)]
struct Case {
    items: i64,
    /// The route gives a total.
    is_counted: bool,
    flags: Vec<&'static str>,
    /// By the number of the request.
    mishaps: BTreeMap<usize, Mishap>,
    /// For each of the first runs, how many blocks of 512 bytes the file may have.
    disk_sizes: Vec<u32>,
}

fn cases() -> impl Strategy<Value = Case> {
    let flags = proptest::sample::subsequence(vec!["--names", "--csv", "--output=export"], 0..=3);
    let mishaps = proptest::collection::btree_map(0..12_usize, select(MISHAPS), 1..6);
    let disk_sizes = proptest::collection::vec(0..60_u32, 0..3);
    (1..700_i64, any::<bool>(), flags, mishaps, disk_sizes).prop_map(
        |(items, is_counted, flags, mishaps, disk_sizes)| Case {
            items,
            is_counted,
            flags,
            mishaps,
            disk_sizes,
        },
    )
}

fn script(nadeo: &Nadeo, mut case: Case, running: Arc<Mutex<Option<Pid>>>) {
    let mut requests = 0..;
    let mut ended_at = BTreeSet::new();
    nadeo.script(move |seen| {
        let is_page = seen.path() == MEMBERS || seen.path().ends_with("/top");
        if !is_page && seen.path() != "/api/display-names" {
            return None;
        }
        let page = |places: Range<i64>| match case.is_counted {
            true => ok(json!({ "clubMemberList": entries(places), "itemCount": case.items })),
            false => ok(json!({ "tops": [{ "top": entries(places) }] })),
        };
        let places = is_page.then(|| asked(seen));
        // To the names' route, an empty answer is a valid one. So is the same end, given twice.
        let mut may_seem_empty = || places.as_ref().is_some_and(|it| ended_at.insert(it.start));
        match case.mishaps.remove(&requests.next()?) {
            Some(Mishap::Status(code)) => return Some(status(code)),
            Some(Mishap::Body(body)) if may_seem_empty() => return Some(ok(body)),
            Some(Mishap::EmptyPage) if may_seem_empty() => return Some(page(0..0)),
            Some(Mishap::BrokenConnection) => return Some(Fault::Drop),
            Some(Mishap::Stop(signal)) => drop(running.lock().map(|id| kill_process(id, signal))),
            _ => {}
        }
        places.map(|places| page(places.start..places.end.min(case.items)))
    });
}

/// The position and the name of each item.
fn read_back(text: &str, is_csv: bool) -> Vec<(i64, Option<String>)> {
    if !is_csv {
        let read = |item: &Value| {
            (
                int(&item["position"]),
                item["accountName"].as_str().map(Into::into),
            )
        };
        return parsed(text).iter().map(read).collect();
    }
    let mut reader = ::csv::Reader::from_reader(text.as_bytes());
    let read = |mut row: BTreeMap<String, String>| {
        (row["position"].parse().unwrap(), row.remove("accountName"))
    };
    reader.deserialize().map(|row| read(row.unwrap())).collect()
}

async fn export(case: Case) {
    let (nadeo, running) = (Nadeo::start().await, Arc::default());
    script(&nadeo, case.clone(), Arc::clone(&running));
    let has = |flag| case.flags.iter().any(|it| it.starts_with(flag));
    let target = if case.is_counted {
        MEMBERS.to_owned()
    } else {
        top(1)
    };
    let mut words = vec!["--all".to_owned(), target];
    for run in 0.. {
        assert!(run < MAX_RUNS);
        let size = case
            .disk_sizes
            .get(run)
            .map_or("unlimited".into(), u32::to_string);
        let mut prepare = format!("ulimit -f {size}");
        if !has("--output") {
            prepare += &format!(" && exec >> {FILE}");
        }
        let mut command = nadeo.command(&[("state_dir", "")]);
        command.arg("get").args(&case.flags).args(&words);
        let mut command = after_shell(&prepare, &command);
        let child = command
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        *running.lock() = Pid::from_raw(child.id().unwrap() as i32);
        let output = child.wait_with_output().await.unwrap();
        *running.lock() = None;

        let error = String::from_utf8_lossy(&output.stderr);
        match output.status.code() {
            Some(0) => break,
            Some(1) if error.contains("Run the same command again") => {
                assert!(!nadeo.path(FILE).exists())
            }
            Some(1) => words = advised(&error),
            other => panic!("{other:?}: {error}"),
        }
    }
    let expected = (1..=case.items).map(|n| (n, has("--names").then(|| format!("SimPlayer{n}"))));
    assert!(read_back(&contents(&nadeo, FILE), has("--csv")) == Vec::from_iter(expected));
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 30, ..seeded(32) })]

    #[test]
    fn with_the_advice_that_it_prints_each_item_is_there_exactly_once(case in cases()) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.unwrap().block_on(export(case));
    }
}
