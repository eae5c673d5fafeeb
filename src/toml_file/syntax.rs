//! What is wrong with a line that is not TOML, or not the TOML that its writer meant.

use super::shape::is_name;

pub(crate) const QUOTE_IT: &str = "Put text in single quotes, which keep every character as it is";
/// Finishes the sentence "`name` …".
pub(crate) const BACKSLASH: &str = "has a backslash in double quotes, where `\\t` is a tab and `\\n` a line break; put it in single quotes";
const CURLY_QUOTES: [char; 8] = ['“', '”', '„', '‘', '’', '‚', '«', '»'];
const ZERO_WIDTH: [char; 5] = ['\u{200b}', '\u{200c}', '\u{200d}', '\u{2060}', '\u{feff}'];

/// `message` is the parser's.
pub(super) fn explain(message: &str, line: &str, heading: Option<&str>) -> String {
    let line = line.trim_ascii();
    let is_heading = line.starts_with('[');
    let (name, value) = name_and_value(line).unzip();
    if message.contains("duplicate") {
        return match (name, heading) {
            (_, Some(heading)) if is_heading => {
                format!("this heading repeats an earlier one; a heading looks like {heading}")
            }
            (Some(name), Some(heading)) => format!(
                "`{name}` is set twice; keep one, or put a heading such as {heading} above this one"
            ),
            (Some(name), None) => format!("`{name}` is set twice; keep one"),
            (None, _) => "this is set twice; keep one".into(),
        };
    }
    if line.starts_with("```") {
        return "this is a code fence from a chat or a web page; remove it, and the one at the end"
            .into();
    }
    let is_odd_space = |c: char| (c.is_whitespace() && !c.is_ascii()) || ZERO_WIDTH.contains(&c);
    if line.contains(is_odd_space) {
        return "this holds a no-break space or the like, as pasting from a web page leaves; type the line again".into();
    }
    if value.unwrap_or(line).contains(CURLY_QUOTES) {
        return "this holds curly quotes, as a word processor or a chat makes them; type straight ones: '…'".into();
    }
    if let Some(problem) = in_brackets(message, value.unwrap_or(line).trim_ascii()) {
        return problem;
    }
    match (name, heading) {
        (_, Some(heading)) if is_heading => {
            format!("this is not valid TOML; a heading looks like {heading}")
        }
        (Some(name), _) => format!("`{name}` is not valid TOML. {QUOTE_IT}: {name} = '…'"),
        (None, _) => "this is not valid TOML. A line looks like: name = 'value'".into(),
    }
}

/// For a list or a table, which quotes around it would only turn into a text.
fn in_brackets(message: &str, value: &str) -> Option<String> {
    let first_item = value.strip_prefix('[').map(str::trim_ascii_start);
    let is_list = first_item.is_some_and(|item| item.starts_with(['\'', '"', '/', '*', '{']))
        || (value.starts_with(['\'', '"', '/']) && value.ends_with([',', ']']))
        || (message.contains("array") && !message.contains("array table"));
    let is_table = (value.starts_with('{') && value.contains('=')) || message.contains("inline");
    let form = if is_list {
        "a list looks like ['one', 'two']"
    } else if is_table || message.contains("key-value pairs") {
        "a table looks like { one = 'a', two = 'b' }"
    } else {
        return None;
    };
    let problem = if message.starts_with("missing comma") {
        "a comma is missing before an item on this line"
    } else if message.starts_with("extra comma") {
        "there is a comma too many"
    } else if message.starts_with("unclosed") {
        "a closing bracket is missing"
    } else {
        "a quote, a comma or a bracket is missing or out of place"
    };
    Some(format!("{problem}; {form}"))
}

/// Of `name = value`, or of `name: value` as in YAML.
fn name_and_value(line: &str) -> Option<(&str, &str)> {
    let (name, value) = line.split_once('=').or(line.split_once(": "))?;
    let name = name.trim_ascii();
    // A secret on a line of its own may end in `=`, and seldom has small letters alone.
    let is_field = is_name(name) && !name.contains(|c: char| c.is_ascii_uppercase());
    is_field.then_some((name, value))
}

/// Whether a text, with its quotes, has an escape that a Windows path makes by chance.
pub(super) fn has_accidental_escape(source: &str) -> bool {
    let escapes = source.replace(r"\\", "");
    let mut after_backslashes = escapes.split('\\').skip(1);
    source.starts_with('"')
        && after_backslashes.any(|rest| rest.starts_with(['b', 'e', 'f', 'n', 'r', 't', 'x']))
}
