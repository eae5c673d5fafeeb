//! How far a path is from a route: an edit distance that counts in segments.

use super::operation::{Operation, segments};

/// Adding or dropping a word.
const WORD: usize = 100;
/// Adding a `{name}`. Whoever forgets `/group/{groupUid}` has made one mistake, not two.
const PLACEHOLDER: usize = 30;
/// A value of the right form. It is not free, so that a route with the very word wins.
const VALUE: usize = 10;
/// These bound the work, since a caller chooses the path. No route is longer.
const MAX_SEGMENTS: usize = 10;
const MAX_WORD: usize = 24;

pub(super) fn distance(path: &str, operation: &Operation) -> usize {
    let typed: Vec<&str> = segments(path).take(MAX_SEGMENTS).collect();
    // `row[n]` is the distance from the first n typed segments to the template so far.
    let mut row: Vec<usize> = (0..=typed.len()).map(|n| n * WORD).collect();
    for ours in segments(&operation.path) {
        let parameter = operation.parameter_at(ours);
        let missing = parameter.map_or(WORD, |_| PLACEHOLDER);
        let mut next = vec![row[0] + missing];
        for (n, theirs) in typed.iter().enumerate() {
            let replaced = match parameter {
                Some(parameter) if parameter.accepts(theirs) => VALUE,
                Some(_) => WORD,
                None => spelling(ours, theirs),
            };
            let best = (row[n] + replaced)
                .min(row[n + 1] + missing)
                .min(next[n] + WORD);
            next.push(best);
        }
        row = next;
    }
    row[typed.len()]
}

/// From 0 for the same word to two [`WORD`]s for words that share nothing.
fn spelling(ours: &str, theirs: &str) -> usize {
    let ours = ours.to_ascii_lowercase();
    let theirs = theirs[..theirs.floor_char_boundary(MAX_WORD)].to_ascii_lowercase();
    2 * WORD * strsim::osa_distance(&ours, &theirs) / ours.len().max(theirs.len())
}
