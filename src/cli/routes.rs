//! `nadeo-proxy routes`: searches the catalogue. It needs no account and no proxy.

use std::cmp::Reverse;

use clap::ArgMatches;
use http::Method;
use serde_json::Value;

use super::console::{say, table};
use super::error::CommandError;
use super::get::takes_data;
use super::typed_path::TypedPath;
use crate::catalogue::{self, AccountKind, BodyField, Operation, Parameter, ParameterSchema};
use crate::config;
use crate::nadeo::{Api, Routes};

/// So many routes are shown in full, or as suggestions.
const FEW: usize = 3;
/// The few paths that are longer push their summaries to the right.
const PATH_COLUMN: usize = 56;
/// The Jaro-Winkler similarity from which a word counts as a misspelling of another.
const SIMILAR: f64 = 0.85;

type Operations = Vec<&'static Operation>;

pub(super) fn run(matches: &ArgMatches) -> Result<(), CommandError> {
    let typed = matches.get_many::<String>("words").into_iter().flatten();
    let words: Vec<&str> = typed.flat_map(|text| text.split_whitespace()).collect();
    let (paths, words): (Vec<&str>, Vec<&str>) = words.iter().partition(|it| it.contains('/'));
    let mut found: Operations = catalogue::operations().iter().collect();
    let (ids, words): (Vec<&str>, Vec<&str>) = words
        .iter()
        .partition(|word| found.iter().any(|it| is_id_of(it, word)));
    found.retain(|operation| ids.iter().all(|id| is_id_of(operation, id)));
    let words: Vec<String> = words.into_iter().map(stem).collect();
    for path in paths {
        let typed = TypedPath::parse(path).map_err(|why| config::ConfigError(why.into()))?;
        found = narrow_to_path(found, &typed.path)?;
    }
    found.retain(|operation| {
        let text = searched_text(operation);
        words.iter().all(|word| text.contains(word))
    });
    match found.len() {
        0 => return Err(no_match("no route has every word", &by_words(&words))),
        1..=FEW => {
            let all: Vec<_> = found.into_iter().map(in_full).collect();
            say(all.join("\n\n"));
        }
        _ => say(list(&found)),
    }
    Ok(())
}

/// The route that a path leads to, or else those that have it as a part.
fn narrow_to_path(mut found: Operations, path: &str) -> Result<Operations, CommandError> {
    if let Some(mistake) = catalogue::mixed_up_map(path, "") {
        return Err(CommandError::Failed(mistake));
    }
    let mut exact = catalogue::find(path);
    exact.retain(|operation| operation.misfit(path).is_none());
    match exact.first() {
        Some(exact) => found.retain(|it| it.path == exact.path),
        None => found.retain(|it| it.path.to_lowercase().contains(&path.to_lowercase())),
    }
    if found.is_empty() {
        return Err(no_match(
            "no route has that path",
            &catalogue::by_nearness(path),
        ));
    }
    Ok(found)
}

/// In the spelling of any generated client: `getClub`, `GetClub` or `get_club`.
fn is_id_of(operation: &Operation, word: &str) -> bool {
    operation.id.eq_ignore_ascii_case(&word.replace('_', ""))
}

/// So that `Maps` finds `map`, and `countries` finds `country`.
fn stem(word: &str) -> String {
    let word = word.to_lowercase();
    let singular = ["ies", "s"].iter().find_map(|end| word.strip_suffix(end));
    match singular {
        Some(stem) if stem.len() >= 3 => stem.to_owned(),
        _ => word,
    }
}

fn searched_text(operation: &Operation) -> String {
    let (subject, keywords) = (&operation.subject, operation.keywords.join(" "));
    let text = format!(
        "{} {subject} {keywords} {}",
        line(operation, 0),
        operation.id
    )
    .to_lowercase();
    // The summaries are in British English, and Nadeo's paths are not.
    text.replace("favourite", "favourite favorite")
}

/// The routes that have some of the words or their like, from the one that has most.
fn by_words(words: &[String]) -> Operations {
    let likeness = |operation: &Operation| {
        let text = searched_text(operation);
        let has_like = |word: &&String| {
            let mut ours = text.split(|c: char| !c.is_alphanumeric());
            ours.any(|ours| strsim::jaro_winkler(ours, word) >= SIMILAR)
        };
        words.iter().filter(has_like).count()
    };
    let mut found: Operations = catalogue::operations().iter().collect();
    found.retain(|operation| likeness(operation) > 0);
    found.sort_by_cached_key(|operation| Reverse(likeness(operation)));
    found
}

fn no_match(problem: &str, nearest: &[&Operation]) -> CommandError {
    CommandError::Failed(match &nearest[..nearest.len().min(FEW)] {
        [] => format!("{problem}; `nadeo-proxy routes` lists them all"),
        nearest => format!("{problem}. The nearest are:\n{}", list(nearest)),
    })
}

fn list(operations: &[&Operation]) -> String {
    let widths = operations.iter().map(|it| it.to_string().len());
    let width = widths.filter(|width| *width <= PATH_COLUMN).max();
    let lines: Vec<_> = operations
        .iter()
        .map(|it| line(it, width.unwrap_or(0)))
        .collect();
    lines.join("\n")
}

fn line(operation: &Operation, width: usize) -> String {
    format!("{:width$}  {}", operation.to_string(), summary(operation))
}

fn summary(operation: &Operation) -> String {
    if operation.deprecated {
        return format!("{} (deprecated)", operation.summary);
    }
    operation.summary.clone()
}

fn in_full(operation: &Operation) -> String {
    let mut parts = vec![format!("{}.", summary(operation))];
    parts.extend(operation.description.clone());
    let parameters: Vec<_> = operation.parameters.iter().map(parameter_row).collect();
    if !parameters.is_empty() {
        parts.push(format!("\n{}", table(&parameters)));
    }
    let fields: Vec<_> = operation.body_fields.iter().map(field_row).collect();
    if !fields.is_empty() {
        parts.push(format!("\nIn the body:\n{}", table(&fields)));
    }
    let row = |name: &str, value: String| vec![format!("{name}:"), value];
    let mut facts = vec![row("Account", accounts(&operation.accounts))];
    facts.push(row("Name", operation.id.clone()));
    facts.extend(operation.answer_type.clone().map(|name| row("Type", name)));
    if let Some(paging) = &operation.paging {
        let pages = format!(
            "`get --all` reads them all, {} items at a time",
            paging.largest
        );
        facts.push(row("Pages", pages));
    }
    facts.push(row("Example", example(operation)));
    parts.push(format!("\n{}", table(&facts)));
    let text = parts.join("\n");
    let lines = text
        .lines()
        .map(|line| format!("\n  {line}").trim_end_matches(' ').to_owned());
    format!("{operation}{}", lines.collect::<String>())
}

fn parameter_row(parameter: &Parameter) -> Vec<String> {
    vec![
        parameter.name.clone(),
        form(&parameter.schema, parameter.required),
        parameter.description.clone(),
    ]
}

fn field_row(field: &BodyField) -> Vec<String> {
    vec![
        field.name.clone(),
        form(&field.schema, field.required),
        field.description.clone(),
    ]
}

/// Such as `integer, required, at most 250`.
fn form(schema: &ParameterSchema, required: bool) -> String {
    let mut form = match &schema.choices[..] {
        [] => vec![schema.json_type.clone()],
        choices => vec![choices.join("|")],
    };
    if required {
        form.push("required".into());
    }
    form.extend(schema.maximum.map(|most| format!("at most {most}")));
    form.extend(
        schema
            .max_length
            .map(|most| format!("at most {most} characters")),
    );
    form.extend(
        schema
            .default
            .iter()
            .map(|value| format!("default {value}")),
    );
    form.join(", ")
}

fn accounts(kinds: &[AccountKind]) -> String {
    let name = |kind: &AccountKind| match kind {
        AccountKind::Service => "a service account",
        AccountKind::Server => "a dedicated server account",
        AccountKind::Application => "an OAuth application",
        AccountKind::Player => "a player's own OAuth token",
    };
    match kinds {
        [] => "none".into(),
        [only] => format!("only {}", name(only)),
        _ => kinds.iter().map(name).collect::<Vec<_>>().join(" or "),
    }
}

/// `get` where that can do it, and otherwise curl.
fn example(operation: &Operation) -> String {
    let target = operation.example_target();
    let get = format!("nadeo-proxy get \"{target}\"");
    if operation.id.starts_with("download") {
        return format!("{get} --output FILE");
    }
    if let Some((_, body)) = &operation.body
        && Routes::load("").is_ok_and(|routes| {
            takes_data(routes.find(Api::from_path(&operation.path), &operation.path))
        })
    {
        return format!("{get} --data '{body}'");
    }
    let mut options = String::new();
    if operation.method != Method::GET {
        options += &format!(" -X {}", operation.method);
    }
    if operation.accounts == [AccountKind::Player] {
        options += " -H \"Authorization: Bearer $PLAYER_TOKEN\"";
    }
    match &operation.body {
        Some((media_type, body)) if media_type == "application/json" => {
            options += &format!(" -H \"Content-Type: {media_type}\" -d '{body}'");
        }
        Some((_, Value::Object(form))) => {
            for (name, value) in form {
                options += &format!(" -d {name}={value}");
            }
        }
        _ => {}
    }
    if options.is_empty() {
        return get;
    }
    format!("curl{options} \"http://localhost:8420{target}\"")
}
