//! `get --all`: fetches a page, writes its items, and only then fetches the next.

use std::io::{IsTerminal, Write, stderr};

use super::csv::Csv;
use super::json::Json;
use super::names::Names;
use super::output::Output;
use super::pages::{Page, Pages};
use super::requester::Answer;
use super::retry::{NO_CACHE, Retrier};
use crate::cli::console::note;

const NO_LIST: &str = "Nadeo's answer has no list of items";

pub(super) struct Export<'a> {
    pages: Pages,
    names: Option<Names<'a>>,
    csv: Option<Csv>,
    output: Output,
    /// Items that go to the terminal are their own progress.
    shows_progress: bool,
    written: u64,
}

impl<'a> Export<'a> {
    pub(super) fn new(
        pages: Pages,
        names: Option<Names<'a>>,
        is_csv: bool,
        output: Output,
    ) -> Self {
        let goes_on = pages.offset() > 0;
        Self {
            pages,
            names,
            csv: is_csv.then(|| Csv::new(&output, goes_on)),
            shows_progress: stderr().is_terminal() && !output.is_terminal(),
            output,
            written: 0,
        }
    }

    /// Gives the reason, if there may be more items than it wrote.
    pub(super) async fn run(&mut self, retrier: &Retrier<'_>) -> Result<Option<String>, String> {
        let mut cache_control = None;
        while let Some(target) = self.pages.next_target() {
            self.show_progress(&format!("{} so far", self.count()));
            let read = |answer: &Answer| {
                let page = self.pages.read(answer.head.status, &answer.body);
                page.ok_or_else(|| answer.failure(NO_LIST))
            };
            match retrier.get(&target, cache_control.take(), read).await? {
                Page::Items(items) => self.write(items).await?,
                Page::AskAgain => cache_control = Some(NO_CACHE),
                Page::End(doubt) => return Ok(doubt),
                Page::Incomplete(why) if self.output.replaces().is_some() => {
                    return Err(format!(
                        "{why}; to save the items that it gives, write `> FILE` in place of --output"
                    ));
                }
                Page::Incomplete(why) => return Ok(Some(why)),
            }
            if !self.output.is_open() {
                return Ok(None);
            }
        }
        Ok(self.pages.doubt_at_limit())
    }

    async fn write(&mut self, mut lines: Vec<String>) -> Result<(), String> {
        if let Some(names) = &mut self.names {
            let mut items = parse(&lines);
            names.add_to(&mut items).await?;
            lines = items.iter().map(Json::to_string).collect();
        }
        let rows = match &mut self.csv {
            Some(csv) => csv.rows(&parse(&lines)),
            None => lines.into_iter().map(|line| (line + "\n").into()).collect(),
        };
        self.show_progress("");
        self.output.write(rows).await?;
        self.count_written();
        Ok(())
    }

    fn count_written(&mut self) {
        let count = self.output.take_written();
        self.written += count;
        self.pages.advance(count);
    }

    /// Says what may be missing, and adds to a failure how to get the rest.
    pub(super) async fn finish(
        mut self,
        outcome: Result<Option<String>, String>,
    ) -> Result<(), String> {
        self.output.stop_writing().await;
        self.count_written();
        self.show_progress("");
        if let Some(warning) = self.csv.as_ref().and_then(Csv::warning) {
            note(format_args!("nadeo-proxy: warning: {warning}"));
        }
        let doubt = outcome.map_err(|problem| format!("{problem}\n{}", self.advice()))?;
        if !self.output.is_open() {
            return Ok(());
        }
        let count = self.count();
        self.output.keep()?;
        for doubt in doubt.into_iter().chain(self.pages.doubt_of_change()) {
            note(format_args!(
                "nadeo-proxy: warning: this may not be the whole list: {doubt}"
            ));
        }
        if self.written == 0 {
            // Nadeo answers an unknown ID with an empty list.
            note("no items; if you expected some, check the IDs in the path");
        } else if stderr().is_terminal() {
            note(count);
        }
        Ok(())
    }

    fn advice(&self) -> String {
        if let Some(file) = self.output.replaces() {
            let file = file.display();
            return format!("Nothing was written to {file}. Run the same command again.");
        }
        let how_to_go_on = self.pages.how_to_go_on();
        if self.csv.is_some() && self.written > 0 {
            return format!(
                "Add the rest to the same file with >>, and it gets no second header.\n{how_to_go_on}"
            );
        }
        how_to_go_on
    }

    fn count(&self) -> String {
        match self.written {
            1 => "1 item".into(),
            count => format!("{count} items"),
        }
    }

    /// The cursor goes back to the line's start, so that whatever comes next writes over it.
    fn show_progress(&self, text: &str) {
        if self.shows_progress {
            let _ = write!(stderr(), "{text:24}\r");
        }
    }
}

fn parse(lines: &[String]) -> Vec<Json> {
    let parse = |line: &String| Json::parse(line.as_bytes()).expect("it was part of a page's JSON");
    lines.iter().map(parse).collect()
}
