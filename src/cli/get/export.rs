//! `get --all`: fetches a page, prints its items, and only then fetches the next.

use std::io::{IsTerminal, Write, stderr};

use super::output::{Stdout, printable};
use super::pages::Pages;
use super::requester::{self, Requester, refusal};
use crate::cli::console::note;

const LOW_PRIORITY: (&str, &str) = ("x-proxy-priority", "low");
/// How many bytes of a bad page an error shows.
const EXCERPT: usize = 300;

pub(super) struct Export {
    pages: Pages,
    stdout: Stdout,
    /// Items that go to the terminal are their own progress.
    shows_progress: bool,
    printed: usize,
}

impl Export {
    pub(super) fn new(pages: Pages) -> Self {
        let stdout = Stdout::new();
        Self {
            pages,
            shows_progress: stderr().is_terminal() && !stdout.is_terminal,
            stdout,
            printed: 0,
        }
    }

    pub(super) async fn run(&mut self, requester: &Requester) -> Result<(), String> {
        while let Some(target) = self.pages.next_target() {
            self.show_progress(&format!("{} so far", self.count()));
            let (head, body) = requester.get(&target, &[LOW_PRIORITY]).await?.into_parts();
            let body = requester::read(body).await?;
            let with_excerpt = |problem: &str| {
                let excerpt = printable(&body[..body.len().min(EXCERPT)]);
                format!("{problem}\n{excerpt}").trim_end().to_owned()
            };
            if let Some(refusal) = refusal(&head) {
                return Err(with_excerpt(&refusal));
            }
            let items = self.pages.new_items(&body).ok_or_else(|| {
                with_excerpt("Nadeo's answer has no list of items; check the IDs in the path")
            })?;
            if items.is_empty() {
                break;
            }
            self.show_progress("");
            self.stdout.write((items.join("\n") + "\n").into()).await?;
            if !self.stdout.is_open {
                break;
            }
            self.printed += items.len();
            self.pages.advance(items);
        }
        Ok(())
    }

    /// Ends the progress line, and adds to a failure where to go on from.
    pub(super) fn finish(self, outcome: Result<(), String>) -> Result<(), String> {
        self.show_progress("");
        match outcome {
            Err(problem) => return Err(format!("{problem}\n{}", self.pages.how_to_go_on())),
            Ok(()) if !self.stdout.is_open => {}
            // Nadeo answers an unknown ID with an empty list.
            Ok(()) if self.printed == 0 => {
                note("no items; if you expected some, check the IDs in the path")
            }
            Ok(()) if !stderr().is_terminal() => {}
            Ok(()) if self.pages.is_at_nadeos_end() => {
                note(format_args!(
                    "{}. Nadeo gives no more on this route.",
                    self.count()
                ));
            }
            Ok(()) => note(self.count()),
        }
        Ok(())
    }

    fn count(&self) -> String {
        match self.printed {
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
