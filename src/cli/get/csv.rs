//! `--csv`: items as rows that a spreadsheet reads rightly. The first page sets the columns.

use std::collections::BTreeSet;

use super::json::Json;
use super::output::Output;
use super::terminal::printable;

/// Without it, Excel reads the file in the machine's old encoding.
const BYTE_ORDER_MARK: &str = "\u{feff}";
const MAX_NAMED_FIELDS: usize = 20;

#[derive(Default)]
pub(super) struct Csv {
    columns: Vec<String>,
    /// What goes before the header, while that is yet to be written.
    before_header: Option<&'static str>,
    /// It adds to a file whose header it could not read.
    has_guessed_columns: bool,
    /// The fields that had a value and no column.
    left_out: BTreeSet<String>,
}

impl Csv {
    /// An export that `goes_on` in a file keeps to the header that is there.
    pub(super) fn new(output: &Output, goes_on: bool) -> Self {
        if goes_on && output.appends() {
            let columns = output.reopen().and_then(|file| {
                let mut reader = csv::Reader::from_reader(file);
                Some(reader.headers().ok()?.iter().map(str::to_owned).collect())
            });
            return Self {
                has_guessed_columns: columns.is_none(),
                columns: columns.unwrap_or_default(),
                ..Self::default()
            };
        }
        let starts_file = !output.is_terminal() && !output.appends();
        Self {
            before_header: Some(if starts_file { BYTE_ORDER_MARK } else { "" }),
            ..Self::default()
        }
    }

    /// One for each item. The header is part of the first, so that it is never written alone.
    pub(super) fn rows(&mut self, items: &[Json]) -> Vec<Vec<u8>> {
        if self.columns.is_empty() {
            self.columns = columns_of(items);
        }
        let mut rows = Vec::new();
        for item in items {
            let mut row = Vec::new();
            if let Some(start) = self.before_header.take() {
                row.extend(start.as_bytes());
                write_record(&mut row, self.columns.iter().map(|name| as_text(name)));
            }
            let mut cells = vec![String::new(); self.columns.len()];
            self.fill(&mut cells, "", item);
            write_record(&mut row, cells);
            rows.push(row);
        }
        rows
    }

    fn fill(&mut self, cells: &mut [String], name: &str, value: &Json) {
        match (self.columns.iter().position(|it| it == name), value) {
            (Some(column), _) if cells[column].is_empty() => cells[column] = cell(value),
            (_, Json::Object(fields)) => {
                for (field, value) in fields {
                    self.fill(cells, &nested(name, field), value);
                }
            }
            (_, Json::Null) => {}
            // Nadeo writes an empty object so.
            (_, Json::List(items)) if items.is_empty() && has_parts(name, &self.columns) => {}
            _ if self.left_out.len() == MAX_NAMED_FIELDS => {}
            _ => drop(self.left_out.insert(name.to_owned())),
        }
    }

    pub(super) fn warning(&self) -> Option<String> {
        let mut warnings = Vec::new();
        if self.has_guessed_columns && !self.columns.is_empty() {
            let columns = self.columns.join(",");
            warnings.push(format!(
                "the file's header cannot be read here, so check that it is {columns}"
            ));
        }
        if !self.left_out.is_empty() {
            let fields = Vec::from_iter(self.left_out.iter().map(String::as_str)).join(", ");
            warnings.push(format!(
                "the first page set the columns, so these fields are left out: {fields}; without --csv you get them all"
            ));
        }
        (!warnings.is_empty()).then(|| printable(warnings.join(". Also, ").as_bytes()))
    }
}

/// In the order in which they first come.
fn columns_of(items: &[Json]) -> Vec<String> {
    let mut all = Vec::new();
    let mut with_values = Vec::new();
    for item in items {
        each_leaf(String::new(), item, &mut |name, value| {
            if !is_blank(value) && !with_values.contains(&name) {
                with_values.push(name.clone());
            }
            if !all.contains(&name) {
                all.push(name);
            }
        });
    }
    // A field may be an object in only some items. It is split only if it is blank in the others.
    let is_column = |name: &&String| {
        let is_in_column = with_values.iter().any(|outer| is_part(name, outer));
        !is_in_column && (with_values.contains(name) || !has_parts(name, &all))
    };
    all.iter().filter(is_column).cloned().collect()
}

fn each_leaf(name: String, value: &Json, visit: &mut impl FnMut(String, &Json)) {
    match value {
        Json::Object(fields) if !fields.is_empty() => {
            for (field, value) in fields {
                each_leaf(nested(&name, field), value, visit);
            }
        }
        _ => visit(name, value),
    }
}

fn is_blank(value: &Json) -> bool {
    match value {
        Json::Null => true,
        Json::List(items) => items.is_empty(),
        Json::Object(fields) => fields.is_empty(),
        Json::Text(_) | Json::Other(_) => false,
    }
}

fn nested(outer: &str, field: &str) -> String {
    match outer {
        "" => field.to_owned(),
        _ => format!("{outer}.{field}"),
    }
}

fn has_parts(name: &str, columns: &[String]) -> bool {
    columns.iter().any(|column| is_part(column, name))
}

fn is_part(column: &str, outer: &str) -> bool {
    column != outer && column.starts_with(&nested(outer, ""))
}

fn cell(value: &Json) -> String {
    match value {
        Json::Null => String::new(),
        Json::Text(text) => as_text(text),
        _ => value.to_string(),
    }
}

/// Puts an apostrophe before what a spreadsheet would run as a formula, or turn into another number.
fn as_text(text: &str) -> String {
    // Nadeo writes some numbers as text, such as a campaign's points.
    let is_plain_number = text.parse::<i32>().is_ok_and(|it| it.to_string() == text);
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    let is_number = text.trim().parse::<f64>().is_ok_and(f64::is_finite);
    if (is_formula || is_number) && !is_plain_number {
        return format!("'{text}");
    }
    text.to_owned()
}

fn write_record(row: &mut Vec<u8>, cells: impl IntoIterator<Item = String>) {
    // Many spreadsheets split at a semicolon too. As the comment mark, it gets its cell quoted.
    let mut writer = csv::WriterBuilder::new()
        .comment(Some(b';'))
        .from_writer(row);
    writer.write_record(cells).expect("memory takes any record");
}
