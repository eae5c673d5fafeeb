//! The release binary beside nginx and HAProxy, on loopback. Linux only, with two cores or more.
//!
//! `cargo bench` runs every part, and `cargo bench -- cpu latency` only those.
//! `BENCH_BINARY` names another binary to measure, by its full path.

mod client;
mod clients;
mod cost;
mod faults;
mod floor;
mod replay;
mod rival;
mod scale;
mod servers;
#[path = "../tests/workloads/mod.rs"]
mod workloads;

// As in the proxy, for the floor's sake.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    if let [flag, port, upstream, header] = &words[..]
        && flag == floor::FLAG
    {
        return floor::serve(port, upstream, header);
    }
    let parts: [(&str, fn()); 7] = [
        ("cpu", cost::cpu),
        ("latency", cost::latency),
        ("memory", cost::memory),
        ("scale", scale::run),
        ("workloads", replay::run),
        ("clients", clients::run),
        ("faults", faults::run),
    ];
    let wanted: Vec<String> = words
        .into_iter()
        .filter(|word| !word.starts_with('-'))
        .collect();
    assert!(
        wanted
            .iter()
            .all(|word| parts.iter().any(|(name, _)| name == word)),
        "the parts are cpu, latency, memory, scale, workloads, clients and faults"
    );
    servers::pin_self();
    for (name, run) in parts {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n== {name}");
            run();
        }
    }
}

fn quantile(mut values: Vec<f64>, part: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() as f64 * part) as usize]
}

fn median(values: Vec<f64>) -> f64 {
    quantile(values, 0.5)
}

/// Measures each contender in turn, again and again, so that the machine's moods hit all alike.
fn in_turns<T, R, const N: usize>(
    rounds: usize,
    contenders: &[T; N],
    mut measure: impl FnMut(&T) -> R,
) -> [Vec<R>; N] {
    let mut results = [const { Vec::new() }; N];
    for _ in 0..rounds {
        for (contender, results) in contenders.iter().zip(&mut results) {
            results.push(measure(contender));
        }
    }
    results
}
